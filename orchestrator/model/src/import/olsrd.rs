//! What olsrd's jsoninfo and txtinfo plugins print. Link quality becomes loss.

use std::collections::HashMap;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::freifunk::Quality;
use super::{Importer, delivering, json};
use crate::document::{Problem, Source};

const TOPOLOGY: &str = "Table: Topology";
const ALIASES: &str = "Table: MID";

#[derive(Deserialize)]
struct Dump {
    topology: Vec<Edge>,
    #[serde(default)]
    mid: Vec<Router>,
}

/// A link as the router `from` advertises it. The costs are left alone, since their scale varies by version.
#[derive(Deserialize)]
struct Edge {
    #[serde(rename = "lastHopIP")]
    from: String,
    #[serde(rename = "destinationIP")]
    to: String,
    /// Of what `from` receives.
    #[serde(rename = "linkQuality")]
    incoming: Quality,
    #[serde(rename = "neighborLinkQuality")]
    outgoing: Quality,
}

/// Later versions put its main address in `main`.
#[derive(Deserialize)]
struct Router {
    #[serde(rename = "ipAddress")]
    address: Option<String>,
    main: Option<Box<Router>>,
    #[serde(default)]
    aliases: Vec<Router>,
}

pub(super) fn recognises_json(text: &str) -> bool {
    #[derive(Deserialize)]
    struct Outline {
        topology: Option<Vec<IgnoredAny>>,
    }
    let outline = || serde_json::from_str::<Outline>(text);
    json::has_key(text, "lastHopIP")
        && outline().map_or_else(|error| error.is_eof(), |dump| dump.topology.is_some())
}

pub(super) fn recognises_text(text: &str) -> bool {
    text.lines().any(|line| line.trim_end() == TOPOLOGY)
}

pub(super) fn read_json(source: &Source) -> Result<Importer, Problem> {
    let dump: Dump = json::parse(source, "olsrd jsoninfo file")?;
    let aliases = dump.mid.iter().flat_map(|router| {
        let main = router.main.as_deref().unwrap_or(router).address.as_deref();
        router.aliases.iter().filter_map(move |alias| alias.address.as_deref().zip(main))
    });
    Ok(build(&dump.topology, &aliases.collect()))
}

pub(super) fn read_text(source: &Source) -> Result<Importer, Problem> {
    let (mut table, mut edges, mut aliases) = ("", Vec::new(), HashMap::new());
    for (line, number) in source.text.lines().map(str::trim).zip(1..) {
        let words: Vec<_> = line.split([' ', '\t', ';']).filter(|word| !word.is_empty()).collect();
        match (table, &words[..]) {
            (_, ["Table:", ..]) => table = line,
            (_, [] | ["Dest.", ..] | ["IP", "address", ..]) => {}
            (TOPOLOGY, words) => {
                edges.push(edge(words).map_err(|message| source.problem(number, 1, message))?)
            }
            (ALIASES, [main, others @ ..]) => aliases.extend(others.iter().map(|&alias| (alias, *main))),
            _ => {}
        }
    }
    Ok(build(&edges, &aliases))
}

fn edge(words: &[&str]) -> Result<Edge, String> {
    let &[to, from, incoming, outgoing, cost, ..] = words else {
        return Err("expected a destination, a last hop, LQ, NLQ and a cost".into());
    };
    let quality = |text: &str| match cost {
        "INFINITE" => Ok(Quality(0.0)),
        _ => Quality::try_from(text.parse::<f64>().map_err(|_| format!("`{text}` is not a link's quality"))?),
    };
    Ok(Edge { from: from.into(), to: to.into(), incoming: quality(incoming)?, outgoing: quality(outgoing)? })
}

fn build(edges: &[Edge], aliases: &HashMap<&str, &str>) -> Importer {
    let mut importer = Importer::default();
    for edge in edges {
        let ends = [&edge.from, &edge.to].map(|address| {
            let main = aliases.get(address.as_str()).copied().unwrap_or(address);
            if main != address {
                importer.tally("ends of links that are a router's alias, given to that router");
            }
            importer.ids.get(main).copied().unwrap_or_else(|| importer.node(main, None, None))
        });
        if edge.incoming.0 * edge.outgoing.0 == 0.0 {
            importer.tally("links marked unusable, given 100% loss");
        }
        importer.link(ends, [edge.outgoing, edge.incoming].map(|quality| delivering(quality.0)));
    }
    importer
}
