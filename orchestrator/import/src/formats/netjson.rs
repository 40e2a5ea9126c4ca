//! A NetJSON NetworkGraph, alone or in a NetworkCollection. An ETX cost becomes loss.

use std::collections::HashSet;

use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::Format;
use crate::Direction;
use crate::builder::{Builder, UNUSABLE_LINKS};
use crate::json::{self, Id, Number};
use meshbed_config::document::{Problem, Source};

/// The ETX that olsrd reports for a link it will not use.
pub const UNUSABLE_ETX: f64 = 4096.0;

#[derive(Deserialize)]
struct NetworkGraph {
    metric: Option<String>,
    #[serde(default)]
    nodes: Vec<Node>,
    links: Vec<Link>,
}

#[derive(Deserialize)]
struct Node {
    id: Id,
    label: Option<Id>,
    #[serde(default, rename = "properties", deserialize_with = "is_prefix")]
    is_prefix: bool,
}

/// olsrd2 lists the networks behind a router as if they were nodes. Other tools' properties may be anything.
fn is_prefix<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    #[derive(Deserialize)]
    struct Properties {
        r#type: Option<String>,
    }
    let text = <&RawValue>::deserialize(deserializer)?.get();
    let properties = serde_json::from_str::<Properties>(text).ok().filter(|_| text.starts_with('{'));
    Ok(matches!(properties.and_then(|properties| properties.r#type).as_deref(), Some("lan" | "attached")))
}

#[derive(Deserialize)]
struct Link {
    source: Id,
    target: Id,
    cost: Option<Number>,
}

#[derive(Deserialize)]
struct Collection {
    collection: Option<Vec<Member>>,
}

/// A collection can also hold routes and configurations, which have no nodes.
#[derive(Deserialize)]
struct Member {
    metric: Option<String>,
    nodes: Option<Vec<Node>>,
    #[serde(default)]
    links: Vec<Link>,
}

pub(super) struct NetJson;

impl Format for NetJson {
    fn name(&self) -> &'static str {
        "NetJSON"
    }

    /// Goes by the text, so that a damaged file gets a JSON error and not a YAML one.
    fn recognises(&self, text: &str) -> bool {
        let is_the_type = |after: &str| {
            let quoted = after.trim_start().trim_start_matches(':').trim_start().strip_prefix('"');
            let value = quoted.and_then(|rest| rest.split('"').next());
            value.is_some_and(|value| value.trim().eq_ignore_ascii_case("NetworkGraph"))
        };
        text.trim_start().starts_with('{') && text.split("\"type\"").skip(1).any(is_the_type)
    }

    fn read(&self, source: &Source, builder: &mut Builder) -> Result<(), Problem> {
        let mut prefixes = HashSet::new();
        let graph = match json::parse::<Collection>(source, "NetJSON NetworkGraph")?.collection {
            None => json::parse(source, "NetJSON NetworkGraph")?,
            Some(members) => {
                let mut graphs = members.into_iter().filter_map(|Member { metric, nodes, links }| {
                    Some(NetworkGraph { metric, nodes: nodes?, links })
                });
                let first = graphs
                    .next()
                    .ok_or_else(|| source.problem(0, 0, "the collection has no graph with nodes"))?;
                // olsrd2 gives the same routers once for each address family, under other ids.
                graphs.for_each(|_| builder.tally("graphs after the collection's first, left out"));
                first
            }
        };
        for node in &graph.nodes {
            if node.is_prefix {
                builder.tally("prefixes listed as nodes, left out");
                prefixes.insert(&node.id.0);
            } else {
                builder.node(&node.id.0, node.label.as_ref().map(|label| label.0.as_str()), None)?;
            }
        }

        let etx = graph.metric.is_some_and(|metric| metric.to_lowercase().starts_with("etx"));
        for link in
            graph.links.iter().filter(|l| !prefixes.contains(&l.source.0) && !prefixes.contains(&l.target.0))
        {
            let delivery = match link.cost.as_ref().map(|cost| cost.0).filter(|&cost| etx && cost >= 1.0) {
                Some(UNUSABLE_ETX..) => {
                    builder.tally(UNUSABLE_LINKS);
                    0.0
                }
                // ETX is 1 / (forward delivery x reverse delivery), and we know no more than that.
                Some(cost) => cost.sqrt().recip(),
                None => {
                    builder.tally("links without an ETX cost, assumed to lose nothing");
                    1.0
                }
            };
            let ends = builder.ends([&link.source.0, &link.target.0])?;
            builder.link(ends, [Direction::delivering(delivery); 2])?;
        }
        Ok(())
    }
}
