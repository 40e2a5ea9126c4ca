//! What the formats that are JSON share.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::document::{Problem, Source};

/// A name, which some tools write as a number. `8` and `"8"` are the same.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Id(pub String);

impl TryFrom<Value> for Id {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value {
            Value::String(text) => Ok(Self(text)),
            Value::Number(number) => Ok(Self(number.to_string())),
            _ => Err("expected a string or a number"),
        }
    }
}

/// Whether the text opens an object, and has this key at any depth.
pub(super) fn has_key(text: &str, key: &str) -> bool {
    text.starts_with('{')
        && text.split(&format!("\"{key}\"")).skip(1).any(|after| after.trim_start().starts_with(':'))
}

pub(super) fn parse<T: DeserializeOwned>(source: &Source, format: &str) -> Result<T, Problem> {
    serde_json::from_str(&source.text).map_err(|error| {
        let text = error.to_string();
        let cause = text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause);
        source.problem(error.line(), error.column(), format!("not a valid {format}: {cause}"))
    })
}
