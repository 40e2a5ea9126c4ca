//! The keys `nodes`, `links` and `link-defaults`.

use std::collections::HashSet;
use std::path::Path;

use super::channels;
use super::mobility::{self, Mobility};
use crate::graph::{Graph, MAX_LINKS, MAX_NODES, Settings, too_large};
use crate::units::Quantity::{Integer, Number};
use crate::{Channel, ChannelId, Container, NodeId, Patch, Routing, container, units};
use meshbed_config::DaemonConfig;
use meshbed_config::document::{Fields, Item, Key, Shape, key, same_word};
use meshbed_config::name::check_node_name;
use meshbed_config::routing::Choice;

/// Bounds what nodes inherit, of which each gets a copy.
const MAX_INHERITED: usize = 1 << 30;

pub(super) fn nodes() -> Shape {
    let keys = [
        key("label", Shape::Text, "Any text, shown in place of the name"),
        key("position", Shape::pair(Number), "Metres east and north"),
        key("location", Shape::pair(Number), "Latitude and longitude in degrees"),
        key("routing", Routing::shape(), "Overrides the lab's"),
        key("announce", Shape::list(Shape::Text), "Prefixes that it originates besides its addresses"),
    ];
    let node = Shape::fields(keys.into_iter().chain(mobility::node_keys()).chain(container::keys()));
    Shape::list(Shape::Text).or(Shape::entries(node))
}

pub(super) fn links() -> Shape {
    let endpoints = key("endpoints", Shape::pair(Shape::Text), "The two nodes").required();
    Shape::list(Shape::pair(Shape::Text).or(Shape::fields([endpoints].into_iter().chain(link_keys()))))
}

pub(super) fn link_defaults() -> Shape {
    Shape::fields(link_keys())
}

fn link_keys() -> impl Iterator<Item = Key> {
    patch_keys().chain([
        key("mtu", Integer, "The largest IP packet, from 1280 to 65535. Default: 1500"),
        key("channel", Shape::unless("none", Shape::Text), "Makes it a pair of radios on this channel"),
    ])
}

/// The keys that [`patches`] reads.
pub(super) fn patch_keys() -> impl Iterator<Item = Key> {
    let reverse = Shape::fields(Patch::keys()).shared("reverse");
    Patch::keys().chain([key("reverse", reverse, "What differs from the second node to the first")])
}

/// Adds the lab's own nodes and links to those that were generated or imported.
pub(super) fn read(
    lab: &Fields<'_>,
    base: Option<Graph>,
    mobility: Mobility<'_>,
    folder: &Path,
) -> Option<Graph> {
    let declared = lab.get("nodes").filter(|item| !item.is_null());
    declared.map_or(Some(()), |item| item.ensure(item.count() <= MAX_NODES, &too_large()))?;
    let entries = declared.map(node_entries).unwrap_or_default();
    // `--set nodes.a.KEY` changes a node. It neither declares one nor makes the others undeclared.
    let declares = declared.is_some_and(|item| !item.is_override() || item.is_list());
    let base = base.or_else(|| mobility.nodes().filter(|_| !declares && lab.get("links").is_none()));
    let open = base.as_ref().map_or(!declares, |graph| graph.is_partial);
    let mut graph = base.unwrap_or_default();
    for (name, _) in entries.iter().filter(|(name, settings)| !name.is_override() || settings.is_none()) {
        name.text().map(|text| graph.node(text));
        name.parse(check_node_name);
    }

    let channels = channels::names(lab)?;
    let defaults = lab.get("link-defaults").map(|item| {
        let fields = item.fields();
        let defaults = settings(&fields, &channels);
        if defaults.is_radio() {
            channels::check_link(&fields);
        }
        defaults
    });
    let defaults = defaults.unwrap_or_default();
    let inherited = graph.links.len();
    if let Some(links) = lab.get("links") {
        // Only those that change an inherited link add nothing.
        links.ensure(links.count() <= MAX_LINKS + inherited, &too_large())?;
        for item in links.list() {
            read_link(item, &mut graph, open, inherited, defaults, &channels);
            if graph.is_too_large() {
                return item.reject(too_large());
            }
        }
    }
    if graph.is_too_large() {
        return declared?.reject(too_large());
    }
    for link in &mut graph.links {
        link.settings = link.settings.or(defaults).restricted();
    }
    mobility.apply(&mut graph);

    for item in ["routing", "runtime", "image"].into_iter().filter_map(|key| lab.get(key)) {
        let message = format!(
            "with a copy for each node, this is larger than the limit of {} GiB",
            MAX_INHERITED >> 30
        );
        item.ensure(item.weight().saturating_mul(graph.nodes.len()) <= MAX_INHERITED, &message)?;
    }
    let shared = lab.get("routing");
    let routing = Routing::read(shared.as_slice()).unwrap_or_default();
    let container = Container::read(lab, None, folder);
    graph
        .nodes
        .iter_mut()
        .for_each(|node| (node.routing, node.container) = (routing.clone(), container.clone()));
    for (name, settings) in entries {
        if let Some((id, settings)) = graph.find(name).zip(settings) {
            read_node(settings, &mut graph, id, lab, folder);
        }
    }

    if graph.nodes.is_empty() && !graph.is_partial && lab.get("links").is_none_or(|links| links.count() == 0)
    {
        lab.missing::<()>("`nodes`, `links`, `generate` or `import`");
    }
    graph.is_partial |= graph.nodes.is_empty();
    Some(graph)
}

/// Each node's name, and its settings unless `nodes` is a plain list.
fn node_entries(nodes: Item<'_>) -> Vec<(Item<'_>, Option<Item<'_>>)> {
    if !nodes.is_list() {
        return nodes.entries().into_iter().map(|(name, settings)| (name, Some(settings))).collect();
    }
    let mut seen = HashSet::new();
    let unique = |name: &Item<'_>| {
        let first = name.text().map(|text| (seen.insert(text.to_owned()), text));
        first
            .and_then(|(first, text)| name.ensure(first, &format!("`{text}` is listed twice; keep one")))
            .is_some()
    };
    nodes.list().into_iter().filter(unique).map(|name| (name, None)).collect()
}

fn read_node(item: Item<'_>, graph: &mut Graph, id: NodeId, lab: &Fields<'_>, folder: &Path) {
    let fields = item.fields();
    let node = &mut graph.nodes[id];
    node.container = Container::read(lab, Some(&fields), folder);
    if let Some(label) = fields.get("label") {
        node.label = label.text().map(String::from);
    }
    if let Some(position) = fields.get("position") {
        node.position = mobility::position(position);
    }
    mobility::read_node(&fields, node);
    if let Some(location) = fields.get("location") {
        let mut limits = [90.0, 180.0].into_iter();
        node.location = location.pair("[48.86, 2.35]", |degrees| {
            let limit: f64 = limits.next()?;
            degrees.parse(|text| units::number_in(text, -limit..=limit))
        });
    }
    if let Some(own) = fields.get("routing") {
        let layers: Vec<_> = lab.get("routing").into_iter().chain([own]).collect();
        node.routing = Routing::read(&layers).unwrap_or_default();
    }
    if let Some(announce) = fields.get("announce") {
        let prefixes = announce.list().into_iter();
        node.announce = prefixes.filter_map(|item| item.parse(DaemonConfig::prefix)).collect();
        announce
            .ensure(node.announce.is_empty() || node.routing != Routing::Host, "a host announces nothing");
    }
}

/// Adds a link, or changes one of the first `inherited`. Where `open`, its ends declare themselves.
fn read_link(
    item: Item<'_>,
    graph: &mut Graph,
    open: bool,
    inherited: usize,
    defaults: Settings,
    channels: &[&str],
) -> Option<()> {
    let (endpoints, mut settings) = if item.is_list() {
        (item, Settings::default())
    } else {
        let fields = item.fields();
        let settings = settings(&fields, channels);
        if settings.or(defaults).is_radio() {
            channels::check_link(&fields);
        } else if fields.get("channel").is_none() || settings.channel.is_some() {
            channels::check_wire(&fields);
        }
        let inherited = Settings { patches: defaults.patches, ..settings }.restricted();
        let mut rates = [0, 1].into_iter().filter(|&side| settings.patches[side].rate.is_none());
        let possible =
            |side: usize| inherited.impairments()[side].rate.is_none_or(|r| Channel::RATES.contains(&r));
        item.ensure(
            !settings.is_radio() || defaults.is_radio() || rates.all(possible),
            "the `rate` of `link-defaults` is not one of 802.11a; give this radio link its own, or `rate: none`",
        );
        (fields.get("endpoints")?, settings)
    };
    let ends = endpoints.pair("[a, b]", |end| {
        if open { Some(graph.node(end.parse(check_node_name)?)) } else { graph.find(end) }
    })?;
    endpoints.ensure(ends[0] != ends[1], "a link needs two different nodes")?;

    match graph.between(ends).filter(|&index| index < inherited).map(|index| &mut graph.links[index]) {
        Some(link) => {
            if link.ends != ends {
                settings.patches.reverse();
            }
            settings = settings.or(link.settings);
            link.settings = settings;
        }
        None => graph.link_with(ends, settings),
    }
    let overtakes = |i: &crate::Impairment| i.reorder.get() == 0.0 || !(i.delay + i.jitter).is_zero();
    let sound = settings.or(defaults).restricted().impairments().iter().all(overtakes);
    item.ensure(sound, "`reorder` lets packets skip the delay, so it needs a `delay`")
}

fn settings(fields: &Fields<'_>, channels: &[&str]) -> Settings {
    // IPv6 turns itself off below 1280.
    Settings {
        patches: patches(fields),
        mtu: fields.parse("mtu", |text| units::integer(text, 1280..=65_535)),
        channel: fields.get("channel").and_then(|item| channel(item, channels)),
    }
}

fn channel(item: Item<'_>, channels: &[&str]) -> Option<Option<ChannelId>> {
    let name = item.text()?;
    match channels.iter().position(|&known| known == name) {
        None if same_word(name, "none") => Some(None),
        None if channels.is_empty() => item.reject(format!("add `channels: {{{name}: }}` to the lab")),
        None => item.reject(format!(
            "unknown channel `{name}`; {}",
            crate::suggestion(name, channels.iter().copied())
        )),
        found => Some(found),
    }
}

/// The settings for each direction: values apply both ways, and `reverse` overrides the second.
pub(super) fn patches(fields: &Fields<'_>) -> [Patch; 2] {
    let both = Patch::read(fields);
    let reverse = fields.get("reverse").map(|item| Patch::read(&item.fields()));
    [both, reverse.unwrap_or_default().or(both)]
}
