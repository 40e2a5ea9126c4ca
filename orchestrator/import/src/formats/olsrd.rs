//! What olsrd's jsoninfo and txtinfo plugins print. Link quality becomes loss.

use std::collections::HashMap;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::Format;
use super::freifunk::Quality;
use crate::MAX_LINKS;
use crate::builder::{Builder, UNUSABLE_LINKS};
use crate::{Direction, json};
use meshbed_config::document::{Problem, Source};

const TOPOLOGY: &str = "Table: Topology";
const ALIASES: &str = "Table: MID";
/// One for each end of each link.
const MAX_ALIASES: usize = 2 * MAX_LINKS;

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

pub(super) struct JsonInfo;

impl Format for JsonInfo {
    fn name(&self) -> &'static str {
        "olsrd"
    }

    fn recognises(&self, text: &str) -> bool {
        #[derive(Deserialize)]
        struct Outline {
            topology: Option<Vec<IgnoredAny>>,
        }
        let outline = || serde_json::from_str::<Outline>(text);
        json::has_key(text.trim_start(), "lastHopIP")
            && outline().map_or_else(|_| json::is_damaged(text), |dump| dump.topology.is_some())
    }

    fn read(&self, source: &Source, builder: &mut Builder) -> Result<(), Problem> {
        let dump: Dump = json::parse(source, "olsrd jsoninfo file")?;
        let aliases = dump.mid.iter().flat_map(|router| {
            let main = router.main.as_deref().unwrap_or(router).address.as_deref();
            router.aliases.iter().filter_map(move |alias| alias.address.as_deref().zip(main))
        });
        build(source, builder, dump.topology.into_iter().map(Ok), aliases)
    }
}

pub(super) struct TxtInfo;

impl Format for TxtInfo {
    fn name(&self) -> &'static str {
        "olsrd"
    }

    fn recognises(&self, text: &str) -> bool {
        text.lines().any(|line| line.trim_end() == TOPOLOGY)
    }

    fn read(&self, source: &Source, builder: &mut Builder) -> Result<(), Problem> {
        let edges = rows(source, TOPOLOGY).map(|(line, number)| {
            edge(&words(line).take(5).collect::<Vec<_>>())
                .map_err(|message| source.problem(number, 1, message))
        });
        let aliases = rows(source, ALIASES).flat_map(|(line, _)| {
            let main = words(line).next().unwrap_or_default();
            words(line).skip(1).map(move |alias| (alias, main))
        });
        build(source, builder, edges, aliases)
    }
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split([' ', '\t', ';']).filter(|word| !word.is_empty())
}

/// The lines of one table without its headings, and their numbers.
fn rows<'a>(source: &'a Source, table: &'a str) -> impl Iterator<Item = (&'a str, usize)> {
    let mut is_inside = false;
    source.text.lines().map(str::trim).zip(1..).filter(move |&(line, _)| {
        let mut words = words(line);
        match [words.next(), words.next()] {
            [Some("Table:"), _] => is_inside = line == table,
            [None | Some("Dest."), _] | [Some("IP"), Some("address")] => {}
            _ => return is_inside,
        }
        false
    })
}

fn edge(words: &[&str]) -> Result<Edge, String> {
    let &[to, from, incoming, outgoing, cost, ..] = words else {
        return Err("expected a destination, a last hop, LQ, NLQ and a cost".into());
    };
    let quality = |text: &str| match cost {
        "INFINITE" => Ok(Quality(0.0)),
        _ => Quality::try_from(
            text.parse().map(json::Number).map_err(|_| format!("`{text}` is not a link's quality"))?,
        ),
    };
    Ok(Edge { from: from.into(), to: to.into(), incoming: quality(incoming)?, outgoing: quality(outgoing)? })
}

/// Each of `aliases` comes with its router's main address.
fn build<'a>(
    source: &Source,
    builder: &mut Builder,
    edges: impl Iterator<Item = Result<Edge, Problem>>,
    aliases: impl Iterator<Item = (&'a str, &'a str)>,
) -> Result<(), Problem> {
    let aliases: Vec<_> = aliases.take(MAX_ALIASES + 1).collect();
    if aliases.len() > MAX_ALIASES {
        return Err(source.problem(0, 0, format!("routers have at most {MAX_ALIASES} aliases between them")));
    }
    let aliases: HashMap<_, _> = aliases.into_iter().collect();
    for edge in edges {
        let edge = edge?;
        let ids = [&edge.from, &edge.to].map(|address| {
            let main = aliases.get(address.as_str()).copied().unwrap_or(address);
            if main != address {
                builder.tally("ends of links that are a router's alias, given to that router");
            }
            main
        });
        if edge.incoming.0 * edge.outgoing.0 == 0.0 {
            builder.tally(UNUSABLE_LINKS);
        }
        let ends = builder.find_or_add(ids)?;
        builder.link(ends, [edge.outgoing, edge.incoming].map(|quality| Direction::delivering(quality.0)))?;
    }
    Ok(())
}
