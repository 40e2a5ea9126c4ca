//! `meshbed export`

use std::path::PathBuf;

use meshbed_model::Plan;

use super::Changes;
use crate::failure::Outcome;
use crate::terminal::{print, print_status};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A lab file, or a topology that can be imported
    lab: PathBuf,
    /// The format to print
    #[arg(long, value_name = "FORMAT")]
    to: Format,
    #[command(flatten)]
    changes: Changes,
}

#[derive(Clone, clap::ValueEnum)]
enum Format {
    Netjson,
    Graphml,
    Dot,
}

pub(crate) fn main(args: Args) -> Outcome {
    let plan = Plan::load(&args.lab, &args.changes.overrides())?;
    if !plan.radios.is_empty() {
        print_status("note: only wires are exported, and this lab has radios");
    }
    print(match args.to {
        Format::Netjson => plan.to_netjson(),
        Format::Graphml => plan.to_graphml(),
        Format::Dot => plan.to_dot(),
    });
    Ok(0.into())
}
