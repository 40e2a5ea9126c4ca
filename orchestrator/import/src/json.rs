//! What the formats that are JSON share.

use std::fmt;

use serde::de::{DeserializeOwned, Error, IgnoredAny, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use meshbed_config::document::{Problem, Source};
use meshbed_config::units;

const MAX_DEPTH: usize = 128;
/// Each may become a record in memory, however few bytes it takes in the file.
const MAX_CONTAINERS: usize = 750_000;

/// A name, which some tools write as a number. `8` and `"8"` are the same.
pub(crate) struct Id(pub String);

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(IdVisitor).map(Self)
    }
}

/// A number, which some tools write as text.
#[derive(Deserialize)]
#[serde(try_from = "Id")]
pub(crate) struct Number(pub f64);

impl TryFrom<Id> for Number {
    type Error = String;

    fn try_from(Id(text): Id) -> Result<Self, String> {
        units::number(&text).map(Self)
    }
}

struct IdVisitor;

impl Visitor<'_> for IdVisitor {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or a number")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<String, E> {
        Ok(text.into())
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<String, E> {
        Ok(Value::from(number).to_string())
    }
}

fn check_limits(source: &Source) -> Result<(), Problem> {
    let (mut depth, mut containers, mut in_string) = (0_usize, 0, false);
    let mut bytes = source.text.bytes().enumerate();
    while let Some((offset, byte)) = bytes.next() {
        match (in_string, byte) {
            (_, b'"') => in_string = !in_string,
            (true, b'\\') => _ = bytes.next(),
            (false, b']' | b'}') => depth = depth.saturating_sub(1),
            (false, b'[' | b'{') if depth == MAX_DEPTH => {
                return Err(source
                    .problem_at(offset, format!("values are nested deeper than the limit of {MAX_DEPTH}")));
            }
            (false, b'[' | b'{') if containers == MAX_CONTAINERS => {
                return Err(source.problem_at(
                    offset,
                    format!("a JSON file has at most {MAX_CONTAINERS} objects and lists"),
                ));
            }
            (false, b'[' | b'{') => (depth, containers) = (depth + 1, containers + 1),
            _ => {}
        }
    }
    Ok(())
}

/// Whether the text opens an object, and has this key at any depth.
pub(crate) fn has_key(text: &str, key: &str) -> bool {
    text.starts_with('{')
        && text.split(&format!("\"{key}\"")).skip(1).any(|after| after.trim_start().starts_with(':'))
}

pub(crate) fn is_damaged(text: &str) -> bool {
    serde_json::from_str::<IgnoredAny>(text).is_err()
}

pub(crate) fn parse<T: DeserializeOwned>(source: &Source, format: &str) -> Result<T, Problem> {
    check_limits(source)?;
    serde_json::from_str(&source.text).map_err(|error| {
        let text = error.to_string();
        let cause = text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause);
        source.problem(error.line(), error.column(), format!("not a valid {format}: {cause}"))
    })
}
