//! NetJSON NetworkGraph. An ETX cost becomes loss.

use std::collections::HashSet;

use serde::Deserialize;
use serde_json::Value;

use super::Importer;
use crate::Patch;
use crate::document::{Problem, Source};
use crate::units::Probability;

/// The ETX that olsrd reports for a link it will not use.
const UNUSABLE: f64 = 4096.0;

#[derive(Deserialize)]
struct NetworkGraph {
    metric: Option<String>,
    nodes: Vec<Node>,
    links: Vec<Link>,
}

#[derive(Deserialize)]
struct Node {
    id: Id,
    label: Option<Id>,
    #[serde(default)]
    properties: Value,
}

#[derive(Deserialize)]
struct Link {
    source: Id,
    target: Id,
    cost: Option<f64>,
}

/// The format asks for strings, and some tools write numbers.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
struct Id(String);

impl TryFrom<Value> for Id {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value {
            Value::String(text) => Ok(Self(text)),
            Value::Number(number) => Ok(Self(number.to_string())),
            _ => Err("expected a string or a number"),
        }
    }
}

/// Goes by the text, so that a damaged file gets a JSON error and not a YAML one.
pub(super) fn recognises(text: &str) -> bool {
    let is_the_type =
        |after: &str| after.trim_start().trim_start_matches(':').trim_start().starts_with("\"NetworkGraph\"");
    text.starts_with('{') && text.split("\"type\"").skip(1).any(is_the_type)
}

pub(super) fn read(source: &Source) -> Result<Importer, Problem> {
    let graph: NetworkGraph = serde_json::from_str(&source.text).map_err(|error| {
        let text = error.to_string();
        let cause = text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause);
        source.problem(error.line(), error.column(), format!("not a valid NetJSON NetworkGraph: {cause}"))
    })?;

    let (mut importer, mut prefixes) = (Importer::default(), HashSet::new());
    for node in &graph.nodes {
        // olsrd2 lists the networks behind a router as if they were nodes.
        if matches!(node.properties["type"].as_str(), Some("lan" | "attached")) {
            importer.tally("prefixes listed as nodes, left out");
            prefixes.insert(&node.id.0);
        } else {
            importer.node(&node.id.0, node.label.as_ref().map(|label| label.0.as_str()), None);
        }
    }

    let etx = graph.metric.is_some_and(|metric| metric.to_lowercase().starts_with("etx"));
    for link in
        graph.links.iter().filter(|l| !prefixes.contains(&l.source.0) && !prefixes.contains(&l.target.0))
    {
        let loss = match link.cost.filter(|&cost| etx && cost >= 1.0) {
            Some(UNUSABLE..) => {
                importer.tally("links marked unusable, given 100% loss");
                Some(1.0)
            }
            // ETX is 1 / (forward delivery x reverse delivery), and we know no more than that.
            Some(cost) => Some(1.0 - cost.sqrt().recip()),
            None => {
                importer.tally("links without an ETX cost, assumed to lose nothing");
                None
            }
        };
        let ends = importer.ends([&link.source.0, &link.target.0]);
        importer.link(
            ends,
            Patch { loss: loss.filter(|&loss| loss > 0.0).map(Probability::new), ..Patch::default() },
        );
    }
    Ok(importer)
}
