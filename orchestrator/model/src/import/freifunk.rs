//! Freifunk's meshviewer, and meshnet-lab, whose files are made from those. Link quality becomes loss.

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::json::{self, Id};
use super::{Importer, delivering};
use crate::Patch;
use crate::document::{Problem, Source};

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
    x: Option<f64>,
    y: Option<f64>,
}

#[derive(Deserialize)]
struct Location {
    latitude: Option<f64>,
    longitude: Option<f64>,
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
#[serde(try_from = "f64")]
pub(super) struct Quality(pub f64);

impl TryFrom<f64> for Quality {
    type Error = String;

    fn try_from(share: f64) -> Result<Self, String> {
        let is_sound = (0.0..=1.0).contains(&share);
        is_sound
            .then_some(Self(share))
            .ok_or_else(|| format!("a link's quality is from 0 to 1, and not {share}"))
    }
}

/// A lab file in JSON has `nodes` and `links` too, but its links have no `source`.
pub(super) fn recognises(text: &str) -> bool {
    #[derive(Deserialize)]
    struct Outline {
        links: Vec<WithSource>,
    }
    #[derive(Deserialize)]
    struct WithSource {
        source: Option<IgnoredAny>,
    }
    match serde_json::from_str::<Outline>(text) {
        Ok(Outline { links }) => links.iter().any(|link| link.source.is_some()),
        // A download that broke off should get a JSON error.
        Err(error) => error.is_eof() && ["source", "node_id"].iter().any(|key| json::has_key(text, key)),
    }
}

pub(super) fn read(source: &Source) -> Result<Importer, Problem> {
    let (map, mut importer) =
        (json::parse::<Map>(source, "meshnet-lab or meshviewer file")?, Importer::default());
    for node in map.nodes {
        let location =
            node.location.and_then(|place| place.latitude.zip(place.longitude)).or(node.x.zip(node.y));
        let label = node.name.or(node.hostname);
        importer.node(&node.id.0, label.as_ref().map(|label| label.0.as_str()), location.map(Into::into));
        if node.is_online == Some(false) {
            importer.tally("nodes that were offline, kept");
        }
    }
    for link in map.links {
        let (ends, qualities) =
            (importer.ends([&link.source.0, &link.target.0]), [link.source_tq, link.target_tq]);
        if qualities.iter().any(Option::is_none) {
            importer.tally("links without a quality, assumed to lose nothing");
        }
        let delay = importer.delay(ends);
        importer.link(
            ends,
            qualities.map(|quality| Patch { delay, ..delivering(quality.map_or(1.0, |share| share.0)) }),
        );
    }
    Ok(importer)
}
