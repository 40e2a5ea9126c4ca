//! `meshbed ps`

use meshbed_lab::{Question, Remote};
use meshbed_model::Unit;
use serde_json::{Value, json};

use super::live::{ask, list, text};
use crate::failure::Outcome;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Lists this lab's nodes
    name: Option<String>,
    /// Prints JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn main(args: Args) -> Outcome {
    if let Some(name) = &args.name {
        let keys = ["name", "runtime", "protocol", "state", "ipv4", "ipv6"];
        let headings = ["NODE", "RUNTIME", "PROTOCOL", "STATE", "IPV4", "IPV6"];
        return list(&ask(name, &Question::Describe)?, "nodes", args.json, headings, |node| {
            keys.map(|key| text(&node[key]))
        });
    }
    // One that is ending is left out.
    let labs: Value = Remote::names().iter().filter_map(|name| ask(name, &Question::Describe).ok()).collect();
    list(
        &json!({"format": 1, "labs": labs}),
        "labs",
        args.json,
        ["LAB", "NODES", "UP", "REACHABLE", "DASHBOARD", "OUTPUT"],
        |lab| {
            [
                text(&lab["name"]),
                lab["nodes"].as_array().map_or(0, Vec::len).to_string(),
                Unit::Seconds.show(lab["up_s"].as_f64().unwrap_or_default()),
                format!("{} of {}", lab["delivered"], lab["pairs"]),
                text(&lab["dashboard"]),
                text(&lab["output"]),
            ]
        },
    )
}
