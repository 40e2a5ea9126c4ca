//! `meshbed demo`

use std::path::Path;

use meshbed_model::{Override, Plan};

use super::{Changes, run};
use crate::failure::Outcome;

const LAB: &str = include_str!("../../../../topologies/demo.yaml");

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    options: run::Options,
}

pub(crate) fn main(args: Args) -> Outcome {
    // As a file it is also a test. As a demo it has no end, and may be left at any time.
    let open_ended =
        [("duration", "none"), ("expect", "[]")].map(|(key, value)| Override::new("demo".into(), key, value));
    let overrides = [&open_ended[..], &args.changes.overrides()].concat();
    run::run(Plan::parse(LAB, Path::new("demo.yaml"), &overrides)?, &args.options)
}
