//! Freifunk's meshviewer, and meshnet-lab, whose files are made from those. Link quality becomes loss.

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::Format;
use crate::Direction;
use crate::builder::Builder;
use crate::json::{self, Id, Number};
use meshbed_config::document::{Problem, Source};

#[derive(Deserialize)]
struct Map {
    #[serde(default)]
    nodes: Vec<Node>,
    links: Vec<Link>,
}

#[derive(Deserialize)]
struct Node {
    #[serde(alias = "node_id")]
    id: Id,
    name: Option<Id>,
    hostname: Option<Id>,
    is_online: Option<bool>,
    location: Option<Location>,
    /// meshnet-lab's latitude and longitude.
    x: Option<Number>,
    y: Option<Number>,
}

#[derive(Deserialize)]
struct Location {
    latitude: Option<Number>,
    longitude: Option<Number>,
}

#[derive(Deserialize)]
struct Link {
    source: Id,
    target: Id,
    source_tq: Option<Quality>,
    target_tq: Option<Quality>,
}

/// The share of what one end transmits that arrives.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Number")]
pub(super) struct Quality(pub f64);

impl TryFrom<Number> for Quality {
    type Error = String;

    fn try_from(Number(share): Number) -> Result<Self, String> {
        let is_sound = (0.0..=1.0).contains(&share);
        is_sound
            .then_some(Self(share))
            .ok_or_else(|| format!("a link's quality is from 0 to 1, and not {share}"))
    }
}

pub(super) struct Freifunk;

impl Format for Freifunk {
    fn name(&self) -> &'static str {
        "meshnet-lab, meshviewer"
    }

    fn recognises(&self, text: &str) -> bool {
        is_a_map(text.trim_start())
    }

    fn read(&self, source: &Source, builder: &mut Builder) -> Result<(), Problem> {
        let map = json::parse::<Map>(source, "meshnet-lab or meshviewer file")?;
        for node in map.nodes {
            let location =
                node.location.and_then(|place| place.latitude.zip(place.longitude)).or(node.x.zip(node.y));
            let label = node.name.or(node.hostname);
            builder.node(
                &node.id.0,
                label.as_ref().map(|label| label.0.as_str()),
                location.map(|(north, east)| [north.0, east.0]),
            )?;
            if node.is_online == Some(false) {
                builder.tally("nodes that were offline, kept");
            }
        }
        for link in map.links {
            let (ends, qualities) =
                (builder.ends([&link.source.0, &link.target.0])?, [link.source_tq, link.target_tq]);
            if qualities.iter().any(Option::is_none) {
                builder.tally("links without a quality, assumed to lose nothing");
            }
            let delay = builder.delay(ends);
            builder.link(
                ends,
                qualities.map(|quality| Direction {
                    delay,
                    ..Direction::delivering(quality.map_or(1.0, |share| share.0))
                }),
            )?;
        }
        Ok(())
    }
}

/// A lab file in JSON has `nodes` and `links` too, but its links have no `source` and its nodes no id.
fn is_a_map(text: &str) -> bool {
    #[derive(Deserialize)]
    struct Outline {
        links: Vec<WithSource>,
    }
    #[derive(Deserialize)]
    struct WithSource {
        source: Option<IgnoredAny>,
    }
    #[derive(Deserialize)]
    struct Unlinked {
        nodes: Vec<WithId>,
    }
    #[derive(Deserialize)]
    struct WithId {
        #[serde(alias = "node_id")]
        id: Option<IgnoredAny>,
    }
    match serde_json::from_str::<Outline>(text) {
        Ok(Outline { links }) if links.is_empty() => serde_json::from_str(text)
            .is_ok_and(|Unlinked { nodes }| nodes.iter().any(|node| node.id.is_some())),
        Ok(Outline { links }) => links.iter().any(|link| link.source.is_some()),
        // A download that broke off should get a JSON error.
        Err(error) if error.is_eof() => ["source", "node_id"].iter().any(|key| json::has_key(text, key)),
        // So should a `NaN` or a stray comma.
        Err(_) => {
            ["source_tq", "node_id"].iter().any(|key| json::has_key(text, key)) && json::is_damaged(text)
        }
    }
}
