//! `meshbed down`

use std::path::PathBuf;

use anyhow::Context;
use meshbed_lab::Question;

use super::live::{ask, find, text};
use crate::failure::Outcome;
use crate::folder::read_report;
use crate::summary;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The lab, as `ps` lists it
    name: String,
}

pub(crate) fn main(args: Args) -> Outcome {
    let folder = PathBuf::from(text(&ask(&args.name, &Question::Describe)?["output"]));
    find(&args.name)?.stop()?;
    let report = read_report(&folder)
        .with_context(|| format!("the lab is down, but left no report in {}", folder.display()))?;
    summary::show(&report, &folder);
    super::verdict(&report)
}
