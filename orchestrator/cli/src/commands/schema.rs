//! `meshbed schema`

use meshbed_model::LabFile;

use crate::failure::Outcome;
use crate::terminal::print;

pub(crate) fn main() -> Outcome {
    print(format_args!("{:#}", LabFile::schema()));
    Ok(0.into())
}
