//! What the commands that work on a running lab share.

use meshbed_lab::{Question, Remote};
use serde_json::Value;

use crate::failure::{BAD_INPUT, Failure, Outcome};
use crate::terminal::{aligned, print};

pub(super) fn find(name: &str) -> Result<Remote, Failure> {
    Remote::find(name).map_err(|message| Failure::new(BAD_INPUT, message))
}

pub(super) fn ask(name: &str, question: &Question) -> Result<Value, Failure> {
    find(name)?.ask(question)?.map_err(|refusal| Failure::new(BAD_INPUT, refusal))
}

/// A value as a cell of a table.
pub(super) fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => "-".into(),
        other => other.to_string(),
    }
}

/// Prints `whole` as JSON, or else a row for each of the items under its `key`.
pub(super) fn list<const N: usize>(
    whole: &Value,
    key: &str,
    json: bool,
    headings: [&str; N],
    row: impl Fn(&Value) -> [String; N],
) -> Outcome {
    if json {
        print(format_args!("{whole:#}"));
    } else {
        let rows = whole[key].as_array().into_iter().flatten().map(row);
        let rows: Vec<_> = std::iter::once(headings.map(String::from)).chain(rows).map(Vec::from).collect();
        aligned(&rows).iter().for_each(|line| print(&line[2..]));
    }
    Ok(0.into())
}
