//! The key `channels`: radios, and the pairs of them that may hear each other.

use std::collections::HashMap;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use crate::graph::{Graph, MAX_LINKS, Settings};
use crate::plan::mobility;
use crate::units::Quantity::{Frequency, Gain, Integer, Number, Power, Rate};
use crate::units::{self, Bitrate};
use crate::{
    Channel, ChannelId, Impairment, Medium, Mode, NodeId, Patch, Propagation, Purpose, Radio, RadioId,
    RadioPair,
};
use meshbed_config::document::{Fields, Item, Shape, key, same_word};
use meshbed_config::name::check_node_name;

const MEDIA: &[(&str, bool)] = &[("builtin", false), ("hwsim", true)];
const MODELS: [&str; 4] = ["log-distance", "free-space", "two-ray", "none"];
const MAX_CHANNELS: usize = 16;
/// Every two of them are looked at.
const MAX_RADIOS_PER_CHANNEL: usize = 2000;
/// The length of an SSID.
const MAX_NAME: usize = 32;
/// For a link that names no signal: enough for the highest rate.
const STRONG_DBM: f64 = -50.0;
/// Gives a range of about 170 m.
const EXPONENT: f64 = 2.7;
/// What hwsim's most lenient regulatory domain lets a radio start a network on.
const WIFI_MHZ: [(u32, u32, usize); 3] = [(2412, 2462, 5), (5180, 5240, 20), (5745, 5825, 20)];

pub(super) fn shape() -> Shape {
    let propagation = Shape::Words(MODELS.into()).or(Shape::fields([
        key("model", Shape::Words(MODELS.into()), "Default: log-distance"),
        key("exponent", Number, "log-distance: the power of the distance. Default: 2.7"),
        key("shadowing", Gain, "log-distance: the deviation of a draw that each pair keeps. Default: 0dB"),
        key("height", Number, "two-ray: the antennas' height in metres. Default: 1.5"),
    ]));
    Shape::entries(Shape::fields([
        key(
            "medium",
            Shape::keyword(MEDIA),
            "Ethernet devices, or the kernel's Wi-Fi stack. Default: builtin",
        ),
        key("mode", Shape::keyword(Mode::WORDS), "On hwsim: 802.11s or ad hoc. Default: mesh"),
        key("nodes", Shape::list(Shape::Text), "Who has a radio on it. Default: all"),
        key("propagation", propagation, "How the signal follows from distance"),
        key("frequency", Frequency, "It enters the path loss. Default: 5180MHz"),
        key("power", Power, "Radiated, with antenna gains. Default: 20dBm"),
        key("noise", Power, "The receivers' noise floor. Default: -91dBm"),
        key("carrier-sense", Power, "A radio holds back while it hears this. Default: 3 dB above `noise`"),
        key("rate", Shape::unless("auto", Rate), "Of unicast frames: a rate of 802.11a. Default: auto"),
        key("basic-rate", Rate, "Of broadcast frames. Default: 6mbit"),
        key("attempts", Integer, "How often a unicast frame is sent before it is given up. Default: 7"),
        key("queue", Integer, "Frames that may wait in each of a radio's queues. Default: 100"),
    ]))
}

/// The names of the lab's channels.
pub(super) fn names<'a>(lab: &Fields<'a>) -> Option<Vec<&'a str>> {
    let Some(all) = lab.get("channels") else { return Some(Vec::new()) };
    all.ensure(all.count() <= MAX_CHANNELS, &format!("a lab has at most {MAX_CHANNELS} channels"))?;
    Some(all.entries().into_iter().map(|(name, _)| name.text().unwrap_or_default()).collect())
}

/// Adds the channels and their radios, and puts the pairs of radios behind the wires.
///
/// Every pair is kept that is in range, or could come into range because one of its nodes is `mobile`.
pub(super) fn read(lab: &Fields<'_>, graph: &mut Graph, mobile: &[bool], seed: u64) -> Option<()> {
    let Some(all) = lab.get("channels") else { return Some(()) };
    let entries = all.entries();
    let mut stated = vec![HashMap::new(); entries.len()];
    let mut repeated = None;
    for link in graph.take_radio_links() {
        let ([a, b], mut settings) = (link.ends, link.settings);
        if a > b {
            settings.patches.reverse();
        }
        if stated[settings.channel.flatten()?].insert([a.min(b), a.max(b)], settings.patches).is_some() {
            repeated = Some(link.ends.map(|node| graph.nodes[node].name.clone()));
        }
    }
    if let Some([a, b]) = repeated {
        let message =
            format!("`{a}` and `{b}` are linked twice on one channel; use `reverse` for the way back");
        return lab.get("links").unwrap_or(all).reject(message);
    }

    let mut sound = true;
    for (id, &(name, item)) in entries.iter().enumerate() {
        sound &= add_channel(name, item, graph, &stated[id]).is_some();
    }
    // Without their positions, all radios would seem to hear each other.
    (sound && !graph.lacks_positions).then_some(())?;
    graph.radios.sort_by_key(|radio| radio.node);
    for radios in graph.radios.chunk_by_mut(|a, b| a.node == b.node) {
        radios.iter_mut().zip(0..).for_each(|(radio, number)| radio.number = number);
    }
    for (id, stated) in stated.iter().enumerate() {
        let fits = add_pairs(graph, id, stated, mobile, seed);
        entries[id]
            .0
            .ensure(fits, &format!("more than {MAX_LINKS} pairs of radios could hear each other"))?;
    }
    Some(())
}

/// The settings that links give pairs of nodes, with the lower node first.
type Stated = HashMap<[NodeId; 2], [Patch; 2]>;

fn add_channel(name: Item<'_>, item: Item<'_>, graph: &mut Graph, stated: &Stated) -> Option<()> {
    let (fields, text) = (item.fields(), name.text()?);
    let fit = text.len() <= MAX_NAME && check_node_name(text).is_ok() && !same_word(text, "none");
    name.ensure(fit, "a channel's name has up to 32 letters, digits, `-`, `_` or `.`, and is not `none`");
    let mut nodes: Vec<_> = match fields.get("nodes") {
        Some(list) => list.list().into_iter().filter_map(|node| graph.find(node)).collect(),
        None => (0..graph.nodes.len()).collect(),
    };
    nodes.sort_unstable();
    nodes.dedup();
    let size = (1..=MAX_RADIOS_PER_CHANNEL).contains(&nodes.len());
    name.ensure(
        size || graph.is_partial,
        &format!("a channel has from 1 to {MAX_RADIOS_PER_CHANNEL} nodes"),
    )?;
    if let Some(&node) = stated.keys().flatten().filter(|node| nodes.binary_search(node).is_err()).min() {
        let node = &graph.nodes[node].name;
        return name.reject(format!("a link puts `{node}` on `{text}`; add it to this channel's `nodes`"));
    }

    let unplaced: Vec<_> = nodes.iter().filter(|&&node| graph.nodes[node].position.is_none()).collect();
    let propagation = match fields.get("propagation") {
        Some(item) => propagation(item)?,
        None if !stated.is_empty() || unplaced.len() == nodes.len() => None,
        None => Some(Propagation::LogDistance { exponent: EXPONENT, shadowing_db: 0.0 }),
    };
    if let Some(&&node) = unplaced.first().filter(|_| propagation.is_some() && !graph.lacks_positions) {
        let node = &graph.nodes[node].name;
        return name
            .reject(format!("`{node}` needs a `position`, as signals on `{text}` follow from distance"));
    }
    if propagation.is_none() && stated.is_empty() && nodes.len() > 1 {
        graph.notes.push(format!("with no propagation and no links, all radios on `{text}` hear each other"));
    } else if propagation.is_none() && nodes.iter().any(|&node| graph.nodes[node].motion.is_some()) {
        graph.notes.push(format!("links set the signals on `{text}`, so moving changes nothing there"));
    }
    let channel = graph.channels.len();
    graph.channels.push(settings(text, &fields, propagation));
    graph.radios.extend(nodes.into_iter().map(|node| Radio { node, channel, number: 0 }));
    Some(())
}

fn settings(name: &str, fields: &Fields<'_>, propagation: Option<Propagation>) -> Channel {
    let hwsim = fields.get("medium").and_then(|item| item.keyword(MEDIA));
    let frequency_mhz = fields.parse("frequency", units::megahertz).unwrap_or(5180);
    let medium = if hwsim == Some(true) {
        let mut allowed = WIFI_MHZ.into_iter().flat_map(|(low, high, step)| (low..=high).step_by(step));
        if let Some(item) = fields.get("frequency").filter(|_| !allowed.any(|mhz| mhz == frequency_mhz)) {
            item.reject::<()>(
                "hwsim takes 2412MHz to 2462MHz in steps of 5, or 5180MHz to 5240MHz or 5745MHz to 5825MHz in \
                 steps of 20",
            );
        }
        Medium::Hwsim(fields.get("mode").and_then(|item| item.keyword(Mode::WORDS)).unwrap_or(Mode::Mesh))
    } else {
        // It means nothing here, and is allowed so that `--set` can switch the medium.
        fields.get("mode").map(|item| item.keyword(Mode::WORDS));
        Medium::Builtin
    };
    let noise_dbm = fields.parse("noise", units::dbm).unwrap_or(-91.0);
    Channel {
        name: name.into(),
        medium,
        frequency_mhz,
        power_dbm: fields.parse("power", units::dbm).unwrap_or(20.0),
        noise_dbm,
        carrier_sense_dbm: fields.parse("carrier-sense", units::dbm).unwrap_or((noise_dbm + 3.0).min(60.0)),
        rate: fields.parse("rate", |text| units::unless("auto", text, rate)).flatten(),
        basic_rate: fields.parse("basic-rate", rate).unwrap_or(Channel::RATES[0]),
        attempts: fields.parse("attempts", |text| units::integer(text, 1..=31)).unwrap_or(7),
        queue: fields.parse("queue", |text| units::integer(text, 1..=10_000)).unwrap_or(100),
        propagation,
    }
}

fn rate(text: &str) -> Result<Bitrate, String> {
    Some(units::bitrate(text)?)
        .filter(|rate| Channel::RATES.contains(rate))
        .ok_or_else(|| format!("`{text}` is not a rate of 802.11a: 6, 9, 12, 18, 24, 36, 48 or 54mbit"))
}

fn propagation(item: Item<'_>) -> Option<Option<Propagation>> {
    let fields = item.is_map().then(|| item.fields());
    let words = MODELS.map(|word| (word, word));
    let model = match &fields {
        Some(fields) => fields.get("model").map_or(Some("log-distance"), |model| model.keyword(&words))?,
        None => item.keyword(&words)?,
    };
    let value = |key, owner, parse: fn(&str) -> Result<f64, String>| {
        fields.iter().filter(|_| model != owner).for_each(|fields| fields.forbid(&[key], model));
        fields.as_ref()?.parse(key, parse)
    };
    let exponent = value("exponent", "log-distance", |text| units::number_in(text, 1.0..=10.0));
    let shadowing_db = value("shadowing", "log-distance", units::decibels).unwrap_or(0.0);
    let height = value("height", "two-ray", |text| units::number_in(text, 0.01..=1e5)).unwrap_or(1.5);
    Some(match model {
        "log-distance" => {
            Some(Propagation::LogDistance { exponent: exponent.unwrap_or(EXPONENT), shadowing_db })
        }
        "free-space" => Some(Propagation::FreeSpace),
        "two-ray" => Some(Propagation::TwoRay { height }),
        _ => None,
    })
}

/// A distance in metres beyond which no two radios hear each other, whatever their shadowing.
fn reach(channel: &Channel) -> f64 {
    let luckiest = match channel.propagation {
        Some(Propagation::LogDistance { shadowing_db, .. }) => -mobility::MAX_NORMAL * shadowing_db,
        _ => 0.0,
    };
    let mut distances = (0..250).map(|step| 1.1_f64.powi(step));
    distances
        .find(|&metres| channel.signal([[0.0; 2], [metres, 0.0]], luckiest).is_none())
        .map_or(f64::INFINITY, |metres| metres + 1.0)
}

/// Returns false if there are too many.
fn add_pairs(graph: &mut Graph, id: ChannelId, stated: &Stated, mobile: &[bool], seed: u64) -> bool {
    let channel = graph.channels[id].clone();
    let mut is_linked = vec![false; graph.nodes.len()];
    stated.keys().flatten().for_each(|&node| is_linked[node] = true);
    let members = graph.radios.iter().enumerate().filter(|(_, radio)| radio.channel == id);
    let members: Vec<(RadioId, NodeId, _)> = members
        .map(|(radio, &Radio { node, .. })| (radio, node, graph.nodes[node].position.unwrap_or_default()))
        .collect();
    let reach = reach(&channel);
    let pairs = members.iter().enumerate().flat_map(|(i, a)| members[i + 1..].iter().map(move |b| (a, b)));
    // Most pairs of a large channel fail this, which costs far less than working out their signal.
    let pairs = pairs.filter(|&(&(_, a, here), &(_, b, there))| {
        let may_hear = match channel.propagation {
            Some(_) => {
                mobile[a]
                    || mobile[b]
                    || (here[0] - there[0]).powi(2) + (here[1] - there[1]).powi(2) <= reach * reach
            }
            None => stated.is_empty(),
        };
        may_hear || (is_linked[a] && is_linked[b] && stated.contains_key(&[a, b]))
    });
    for (a, b) in pairs {
        let (radios, ends, places) = ([a.0, b.0], [a.1, b.1], [a.2, b.2]);
        let shadowing_db = match channel.propagation {
            Some(Propagation::LogDistance { shadowing_db, .. }) if shadowing_db > 0.0 => {
                let mut rng = Pcg64Mcg::seed_from_u64(Purpose::Shadowing(ends).seed(seed));
                shadowing_db * mobility::normal(&mut rng)
            }
            _ => 0.0,
        };
        let mut settings = Settings { channel: Some(Some(id)), ..Settings::default() };
        settings.patches = stated.get(&ends).copied().unwrap_or_default();
        let signal = channel.signal(places, shadowing_db);
        let kept = if channel.propagation.is_some() {
            signal.is_some()
                || ends.iter().any(|&node| mobile[node])
                || settings.impairments() != [Impairment::default(); 2]
        } else {
            for patch in &mut settings.patches {
                patch.signal = Some(patch.signal.flatten().or(Some(STRONG_DBM)));
            }
            true
        };
        if kept {
            let [forward, _] = settings.impairments();
            let near = forward.signal.or(signal).is_some_and(|signal| signal >= channel.noise_dbm + 3.0);
            graph.pair(ends, settings, RadioPair { channel: id, radios, shadowing_db }, near);
        }
        if graph.links.len() > MAX_LINKS {
            return false;
        }
    }
    true
}

/// Reports the settings in `fields` that a pair of radios cannot have.
pub(super) fn check_link(fields: &Fields<'_>) {
    let reverse = fields.get("reverse").map(Item::fields);
    for fields in [fields].into_iter().chain(&reverse) {
        let for_wires = |key: &str| {
            key == "mtu" || (Patch::KEYS.contains(&key) && !["loss", "rate", "signal"].contains(&key))
        };
        for (key, item) in fields.iter().filter(|(key, _)| for_wires(key)) {
            item.reject::<()>(format!(
                "`{key}` is for wires; a radio link takes `signal`, `loss` and `rate`"
            ));
        }
        fields.parse("rate", |text| units::unless("none", text, rate));
    }
}

/// Reports the settings in `fields` that a wire cannot have.
pub(super) fn check_wire(fields: &Fields<'_>) {
    let reverse = fields.get("reverse").map(Item::fields);
    for item in [fields].into_iter().chain(&reverse).filter_map(|fields| fields.get("signal")) {
        item.reject::<()>("`signal` is for radios, and this link names no `channel`");
    }
}
