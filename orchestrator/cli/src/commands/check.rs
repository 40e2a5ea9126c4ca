//! `meshbed check`

use std::path::PathBuf;
use std::process::ExitCode;

use console::style;
use meshbed_medium::Path;
use meshbed_model::units::show_duration;
use meshbed_model::{Link, Plan, RadioPair};
use meshbed_record::Lab;

use super::Changes;
use crate::failure::Outcome;
use crate::terminal::{aligned, plain, print, size};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A lab file, or a topology that can be imported
    lab: PathBuf,
    #[command(flatten)]
    changes: Changes,
    /// Prints the plan as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn main(args: Args) -> Outcome {
    let plan = Plan::load(&args.lab, &args.changes.overrides())?;
    if args.json {
        print(format_args!("{:#}", plan.to_json()));
    } else {
        describe(&plan);
    }
    Ok(ExitCode::SUCCESS)
}

fn describe(plan: &Plan) {
    let nodes = plan.nodes.iter().map(|node| {
        let text = |value: serde_json::Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        let mut routing = node.routing.entries().into_iter().map(|(key, value)| (key, text(value)));
        let protocol = routing.next().map(|(_, protocol)| protocol);
        let routing: Vec<_> =
            protocol.into_iter().chain(routing.map(|(key, value)| format!("{key} {value}"))).collect();
        let addresses = node.addresses().map(|address| address.to_string());
        std::iter::once(node.name.clone()).chain(addresses).chain([routing.join(", ")]).collect()
    });
    section("nodes", nodes.collect());
    let links = plan.links.iter().filter_map(|link| {
        let [a, b] =
            [0, 1].map(|side| format!("{}:{}", plan.nodes[link.ends[side]].name, link.interface(side)));
        let ways = match link.pair {
            Some(pair) => receptions(plan, link, pair)?,
            None => link.impairments.map(|settings| settings.to_string()),
        };
        Some(vec![a, b, Link::both_ways(ways)])
    });
    section("links", links.collect());
    let flows = plan.flows.iter().map(|flow| {
        let settings: Vec<_> = flow.entries().iter().map(|(key, value)| format!("{key} {value}")).collect();
        vec![
            flow.name.clone(),
            format!("{} > {}", plan.nodes[flow.from].name, plan.nodes[flow.to].name),
            settings.join(", "),
        ]
    });
    section("flows", flows.collect());
    section(
        "events",
        plan.events.iter().map(|event| vec![show_duration(event.at), event.action.describe(plan)]).collect(),
    );
    section("expect", plan.expectations.iter().map(|expectation| vec![expectation.describe(plan)]).collect());
    section("notes", plan.notes.iter().map(|note| vec![note.clone()]).collect());
    let duration =
        plan.duration.map_or("until Ctrl-C".into(), |duration| format!("for {}", show_duration(duration)));
    let size = size(plan.nodes.len(), plan.wires().len(), &Lab::from(plan).channels).join(", ");
    print(format_args!("{} is valid: {size}, seed {}, runs {duration}", plain(&plan.name, 0), plan.seed));
}

/// How each of two radios hears the other at time 0, if either does.
fn receptions(plan: &Plan, link: &Link, pair: RadioPair) -> Option<[String; 2]> {
    let channel = &plan.channels[pair.channel];
    let heard = [0, 1].map(|side| {
        let path = Path::at_start(plan, link, side)?;
        let loss = (100.0 * (1.0 - path.delivery(channel))).round();
        (loss < 100.0)
            .then(|| format!("signal {:.0}dBm, rate {}, loss {loss}%", path.signal_dbm, path.rate.bitrate()))
    });
    heard.iter().any(Option::is_some).then(|| heard.map(|text| text.unwrap_or("out of range".into())))
}

fn section(heading: &str, rows: Vec<Vec<String>>) {
    if !rows.is_empty() {
        print(format_args!("{}\n{}\n", style(heading).bold(), aligned(&rows).join("\n")));
    }
}
