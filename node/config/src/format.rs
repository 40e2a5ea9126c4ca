//! The key `format`.

use crate::document::{Fields, Key, key};
use crate::units;
use crate::units::Quantity::Integer;

/// The version of lab files, daemon configurations and the JSON plan.
pub const FORMAT: u32 = 1;

/// The key, for the top of a file.
pub fn format_key() -> Key {
    key("format", Integer, "The version of this format")
}

/// Refuses a file of a later format.
pub fn check_format(fields: &Fields<'_>) -> Option<()> {
    let Some(item) = fields.get("format") else { return Some(()) };
    let format = item.parse(|text| units::integer(text, 1..=u32::MAX))?;
    item.ensure(
        format <= FORMAT,
        &format!("format {format} is newer than this meshbed, which reads {FORMAT}"),
    )
}
