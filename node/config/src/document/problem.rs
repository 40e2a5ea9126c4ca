//! Mistakes in the input, and how they are shown.

use std::fmt;

/// One mistake.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// The file, or the flag, that holds it.
    pub file: String,
    /// Its line, from 1.
    pub line: Option<usize>,
    /// Its column, from 1.
    pub column: Option<usize>,
    /// What is wrong, and what to write instead.
    pub message: String,
    /// The text around it, and how many characters of that come before it.
    pub(super) excerpt: Option<(String, usize)>,
}

/// Every mistake that was found; at least one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    /// More than this many would only bury the first.
    pub(super) const LIMIT: usize = 50;

    /// Whether reading stopped looking for more.
    pub fn is_cut_short(&self) -> bool {
        self.0.len() >= Self::LIMIT
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}

/// Leaves out the middle of a message that quotes a huge value.
pub(super) fn shortened(message: String) -> String {
    const END: usize = 400;
    if message.len() <= 3 * END {
        return message;
    }
    let [head, tail] = [END, message.len() - END].map(|at| message.floor_char_boundary(at));
    format!("{} ... {}", &message[..head], &message[tail..])
}

/// Keeps a file's escape sequences away from the terminal.
fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect()
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", printable(&self.file))?;
        for number in self.line.iter().chain(&self.column) {
            write!(f, ":{number}")?;
        }
        write!(f, ": {}", printable(&self.message))?;
        if let (Some(line), Some((text, offset))) = (self.line, &self.excerpt) {
            write!(f, "\n{line:>5} | {}\n      | {:offset$}^", printable(text), "")?;
        }
        Ok(())
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Problem::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Problems {}
