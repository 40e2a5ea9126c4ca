//! The key `flows`, and flows that are started by hand.

use std::time::Duration;

use super::schedule::Reader;
use crate::graph::Graph;
use crate::units::Quantity::{Integer, Rate, Time};
use crate::units::{self, Bitrate};
use crate::{Family, Flow, FlowId, Link, Pattern, Plan, Problems, Traffic, suggestion};
use meshbed_config::document::{Document, Fields, Item, Shape, Source, key, same_word};

const MAX_FLOWS: usize = 1000;
const MAX_PACKETS_PER_SECOND: u32 = 1_000_000;
const UDP_KEYS: &[&str] = &["rate", "pattern", "on", "off"];
/// In each, the first is the default.
const KINDS: &[&str] = &["udp", "tcp", "ping"];
const PATTERNS: &[&str] = &["constant", "poisson", "on-off"];

pub(super) fn shape() -> Shape {
    Shape::fields([
        key("name", Shape::Text, "Any one line of text. Default: FROM-TO"),
        key("from", Shape::Text, "The node that sends").required(),
        key("to", Shape::Text, "The node that receives").required(),
        key("kind", Shape::Words(KINDS.into()), "Default: udp"),
        key("family", Shape::keyword(Family::WORDS), "Default: ipv4, unless the lab has only ipv6"),
        key("start", Time, "Default: the start of the run"),
        key("stop", Time, "Default: the end of the run"),
        key("size", Integer, "Bytes of payload. Default: 1200, or 56 for ping"),
        key("interval", Time, "ping: the time between requests. Default: 100ms"),
        key("rate", Rate, "udp: the payload's rate while it is sending. Default: 1mbit"),
        key("pattern", Shape::Words(PATTERNS.into()), "udp: how packets are spaced. Default: constant"),
        key("on", Time, "on-off: for how long it sends. Default: 1s"),
        key("off", Time, "on-off: for how long it is silent. Default: 1s"),
    ])
}

pub(super) fn read(lab: &Fields<'_>, reader: &Reader<'_>) -> Vec<Flow> {
    let items = lab.get("flows").map(Item::list).unwrap_or_default();
    if let Some(item) = items.get(MAX_FLOWS) {
        return item.reject(format!("a lab has at most {MAX_FLOWS} flows")).unwrap_or_default();
    }
    let (mut flows, mtu) =
        (Vec::<Flow>::new(), smallest_mtu(reader.graph.links.iter().map(|link| link.settings.mtu)));
    for item in items {
        let Some(flow) = flow(item, reader, mtu) else { continue };
        let unique = flows.iter().all(|other| other.name != flow.name);
        item.ensure(
            unique,
            &format!("there is already a flow `{}`; give this one another `name`", flow.name),
        );
        flows.push(flow);
    }
    flows
}

impl Plan {
    /// Reads an action that starts a flow or stops one at the time `now`, and gives the flow's place and its
    /// settings after that. `None` if `text` is about something else.
    pub fn flow_action(&self, text: &str, now: Duration) -> Result<Option<(FlowId, Flow)>, Problems> {
        let document = Document::parse(Source { name: "the action".into(), text: text.into() }, &[])?;
        let action = Shape::fields([
            key("flow", shape().or(Shape::Text), "A flow to start, or the name of one to stop").required(),
            key("state", Shape::Words(vec!["start", "stop"]), "Default: start"),
        ]);
        let root = document.root(&action);
        let is_flow = |(key, _): &(Item<'_>, _)| key.text().is_some_and(|key| same_word(key, "flow"));
        if !root.is_map() || !root.entries().iter().any(is_flow) {
            return Ok(None);
        }
        let fields = root.fields();
        let change = fields.get("flow").and_then(|item| {
            if item.is_map() { self.started(&fields, item, now) } else { self.stopped(&fields, item, now) }
        });
        document.finish(change).map(Some)
    }

    fn started(&self, action: &Fields<'_>, item: Item<'_>, now: Duration) -> Option<(FlowId, Flow)> {
        action.get("state").map(|item| item.keyword(&[("start", ())]));
        item.ensure(self.flows.len() < MAX_FLOWS, &format!("a lab has at most {MAX_FLOWS} flows"))?;
        let mtu = smallest_mtu(self.links.iter().map(|link| Some(link.mtu)));
        let flow = flow(item, &Reader::timeless(&Graph::of(self)), mtu)?;
        let timeless = flow.start.is_zero() && flow.stop.is_none();
        item.ensure(timeless, "this flow starts now, and goes on until it is stopped; leave out its times")?;
        let numbered = (2..).map(|number| format!("{}-{number}", flow.name));
        let is_free = |name: &String| self.flows.iter().all(|other| other.name != *name);
        let name = [flow.name.clone()].into_iter().chain(numbered).find(is_free)?;
        Some((self.flows.len(), Flow { name, start: now, ..flow }))
    }

    fn stopped(&self, action: &Fields<'_>, item: Item<'_>, now: Duration) -> Option<(FlowId, Flow)> {
        action.require("state")?.keyword(&[("stop", ())])?;
        let id = find(item, &self.flows)?;
        let flow = &self.flows[id];
        item.ensure(flow.start < now && flow.stop.is_none_or(|stop| now < stop), "this flow is not running")?;
        Some((id, Flow { stop: Some(now), ..flow.clone() }))
    }
}

/// The flow that `item` names.
pub(super) fn find(item: Item<'_>, flows: &[Flow]) -> Option<FlowId> {
    let (name, names) = (item.text()?, flows.iter().map(|flow| flow.name.as_str()));
    names.clone().position(|other| other == name).or_else(|| {
        let hint = if flows.is_empty() { "the lab has no `flows`".into() } else { suggestion(name, names) };
        item.reject(format!("unknown flow `{name}`; {hint}"))
    })
}

fn flow(item: Item<'_>, reader: &Reader<'_>, mtu: usize) -> Option<Flow> {
    let fields = item.fields();
    let [from, to] = ["from", "to"].map(|key| fields.get(key).and_then(|node| reader.graph.find(node)));
    let families = reader.graph.nodes.first().map_or(&Family::BOTH[..], |node| node.families);
    let family = fields.get("family").and_then(|item| {
        let family = item.keyword(Family::WORDS)?;
        item.ensure(families.contains(&family), &format!("the lab's `families` leave out {family}"))
            .map(|()| family)
    });
    let family = family.unwrap_or(families[0]);
    let (start, stop) = reader.period(&fields);
    let traffic = traffic(&fields, mtu - family.headers()).unwrap_or(Traffic::Tcp);
    let (name, from, to) = (fields.parse("name", super::one_line), from?, to?);
    item.ensure(from != to, "a flow needs two different nodes");
    let name =
        name.unwrap_or_else(|| format!("{}-{}", reader.graph.nodes[from].name, reader.graph.nodes[to].name));
    Some(Flow { name, from, to, family, start, stop, traffic })
}

/// Flows are never fragmented, whichever way they are routed.
fn smallest_mtu(mtus: impl Iterator<Item = Option<u32>>) -> usize {
    mtus.map(|mtu| mtu.unwrap_or(Link::DEFAULT_MTU)).min().unwrap_or(Link::DEFAULT_MTU) as usize
}

fn traffic(fields: &Fields<'_>, largest: usize) -> Option<Traffic> {
    let size = fields.parse("size", |text| units::integer(text, Flow::STAMP..=largest));
    let span = |key| {
        fields.parse(key, |text| {
            units::duration_in(text, Duration::from_micros(100)..=Duration::from_secs(86_400))
        })
    };
    let word = |key, words: &[&'static str]| {
        let choices: Vec<_> = words.iter().map(|&word| (word, word)).collect();
        fields.get(key).map_or(Some(words[0]), |item| item.keyword(&choices))
    };
    match word("kind", KINDS)? {
        "udp" => {
            fields.forbid(&["interval"], "kind: udp");
            let (rate, size) =
                (fields.parse("rate", units::bitrate).unwrap_or(Bitrate(1_000_000)), size.unwrap_or(1200));
            if let Some(item) = fields.get("rate") {
                let possible = rate.time_for(size) * MAX_PACKETS_PER_SECOND >= Duration::from_secs(1);
                item.ensure(
                    possible,
                    "this is more than a million packets a second; lower `rate` or raise `size`",
                );
            }
            let pattern = match word("pattern", PATTERNS)? {
                "on-off" => {
                    let [on, off] = ["on", "off"].map(|key| span(key).unwrap_or(Duration::from_secs(1)));
                    Pattern::OnOff(on, off)
                }
                other => {
                    fields.forbid(&["on", "off"], &format!("pattern: {other}"));
                    if other == "poisson" { Pattern::Poisson } else { Pattern::Constant }
                }
            };
            Some(Traffic::Udp { rate, size, pattern })
        }
        "tcp" => {
            fields.forbid(&[UDP_KEYS, &["size", "interval"]].concat(), "kind: tcp");
            Some(Traffic::Tcp)
        }
        _ => {
            fields.forbid(UDP_KEYS, "kind: ping");
            Some(Traffic::Ping {
                interval: span("interval").unwrap_or(Duration::from_millis(100)),
                size: size.unwrap_or(56),
            })
        }
    }
}
