//! `meshbed import`

use std::path::PathBuf;

use meshbed_model::Plan;

use super::Changes;
use crate::failure::Outcome;
use crate::progress;
use crate::terminal::print;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// NetJSON, GraphML, meshnet-lab, meshviewer, olsrd's jsoninfo or txtinfo, containerlab, or CSV
    file: PathBuf,
    #[command(flatten)]
    changes: Changes,
}

pub(crate) fn main(args: Args) -> Outcome {
    let plan = Plan::load(&args.file, &args.changes.overrides())?;
    progress::notes(&plan);
    print(plan.to_yaml().trim_end());
    Ok(0.into())
}
