//! The key `format`.

use crate::document::{Fields, Key, key};
use crate::units;
use crate::units::Quantity::Integer;

/// The version of lab files, daemon configurations and the JSON plan.
pub(crate) const FORMAT: u32 = 1;

pub(crate) fn format_key() -> Key {
    key("format", Integer, "The version of this format")
}

pub(crate) fn check_format(fields: &Fields<'_>) -> Option<()> {
    let Some(item) = fields.get("format") else { return Some(()) };
    let format = item.parse(|text| units::integer(text, 1..=u32::MAX))?;
    item.ensure(
        format <= FORMAT,
        &format!("format {format} is newer than this meshbed, which reads {FORMAT}"),
    )
}
