//! `meshbed routes`

use meshbed_lab::Question;

use super::live::{ask, list, text};
use crate::failure::Outcome;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The lab, as `ps` lists it
    name: String,
    /// The node
    node: String,
    /// Prints JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn main(args: Args) -> Outcome {
    let keys = ["prefix", "node", "neighbour", "interface", "next_hop", "metric", "table", "type", "from"];
    let headings =
        ["PREFIX", "NODE", "BY WAY OF", "INTERFACE", "NEXT HOP", "METRIC", "TABLE", "TYPE", "FROM"];
    let table = ask(&args.name, &Question::Routes(args.node))?;
    list(&table, "routes", args.json, headings, |route| keys.map(|key| text(&route[key])))
}
