//! `/metrics`, in Prometheus's text format.

use std::sync::Arc;

use axum::extract;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use meshbed_model::{LinkState, Observer};
use meshbed_record::{FlowFigures, Measured, NodeState, Reachability, State};

use crate::site::Site;

pub(crate) async fn scrape(extract::State(site): extract::State<Arc<Site>>) -> impl IntoResponse {
    let text = site.feed.read(|current| {
        let mut page = Page::default();
        for write in [run, nodes, links, flows] {
            write(&mut page, &current.state);
        }
        page.0
    });
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text.await)
}

#[derive(Default)]
struct Page(String);

impl Page {
    /// Writes one metric, with a sample for each of `subjects` that has a value. Counters end in `_total`.
    fn add<T>(
        &mut self,
        name: &str,
        help: &str,
        subjects: &[(String, T)],
        value: impl Fn(&T) -> Option<f64>,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.0 += &format!("# HELP meshbed_{name} {help}\n# TYPE meshbed_{name} {kind}\n");
        let sample =
            |(labels, subject): &(_, T)| Some(format!("meshbed_{name}{labels} {}\n", value(subject)?));
        self.0.extend(subjects.iter().filter_map(sample));
    }
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let escape = |text: &str| text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    let pairs: Vec<_> = pairs.iter().map(|(name, text)| format!("{name}=\"{}\"", escape(text))).collect();
    format!("{{{}}}", pairs.join(","))
}

fn flag(on: bool) -> Option<f64> {
    Some(u8::from(on).into())
}

fn run(page: &mut Page, state: &State) {
    let info = [(labels(&[("lab", &state.lab.name), ("engine", &state.engine)]), ())];
    page.add("info", "What is running.", &info, |()| Some(1.0));
    let whole = [(String::new(), state)];
    page.add("time_seconds", "The time of the last event.", &whole, |state| Some(state.t.as_secs_f64()));
    // Probes know nothing of what goes wrong on the way.
    let by_routes = usize::from(state.lab.observer == Observer::Routes);
    let help = "For how long there was a loop.";
    page.add("loop_seconds_total", help, &whole[..by_routes], |state| Some(state.loop_s));
    let help = "For how long there was a black hole.";
    page.add("black_hole_seconds_total", help, &whole[..by_routes], |state| Some(state.black_hole_s));

    let seen: Vec<_> = state.reachability.iter().map(|&now| (String::new(), now)).collect();
    let mut count = |name, help, part: fn(&Reachability) -> u64| {
        page.add(name, help, &seen, |now| Some(part(now) as f64));
    };
    count("converged", "Whether the network is converged.", |now| now.is_converged().into());
    count("pairs_connected", "Ordered pairs of nodes that the true graph connects.", |now| now.pairs);
    count("pairs_delivered", "Those whose packets arrive.", |now| now.delivered);
    let mut count = |name, help, part: fn(&Reachability) -> u64| {
        page.add(name, help, &seen, |now| now.probes.is_none().then(|| part(now) as f64));
    };
    count("pairs_unrouted", "Those whose source has no route.", Reachability::unrouted);
    count("pairs_black_holed", "Those whose packets are dropped on the way.", |now| now.black_holes);
    count("pairs_unknown", "Those whose packets the observer cannot follow.", |now| now.unknown);
    count("pairs_looping", "Pairs whose packets go round in a circle.", |now| now.loops);
    count("pairs_looping_unconnected", "Those of them that are not connected.", |now| now.unconnected_loops);
    count("route_changes_total", "How often a route has changed.", |now| now.route_changes);
    page.add("stretch_ratio", "Hops taken over the fewest possible.", &seen, |now| now.stretch);

    let verdicts = state.lab.expectations.iter().zip(&state.verdicts).enumerate();
    let verdicts: Vec<_> = verdicts
        .map(|(id, (text, verdict))| (labels(&[("expectation", &id.to_string()), ("text", text)]), verdict))
        .collect();
    let help = "Whether an expectation passed, once it is decided.";
    page.add("expectation_passed", help, &verdicts, |verdict| flag(verdict.as_ref()?.passed));
}

fn nodes(page: &mut Page, state: &State) {
    let names = state.lab.nodes.iter().map(|node| labels(&[("node", &node.name)]));
    let nodes: Vec<_> = names.zip(&state.nodes).collect();
    page.add("node_up", "Whether a node is on, and its daemon has not died.", &nodes, |node| {
        flag(node.state == NodeState::Running)
    });
    page.add(
        "node_control_bytes_total",
        "What its present daemon has sent, if that is ours.",
        &nodes,
        |node| (node.control_bytes > 0).then_some(node.control_bytes as f64),
    );
}

fn links(page: &mut Page, state: &State) {
    let directions = state.lab.links.iter().zip(&state.links).enumerate().flat_map(|(id, (link, now))| {
        // Pairs of radios grow with the square of the lab, and most are out of range.
        (0..2).filter(|&side| now.radio.is_none_or(|radio| radio[side].is_some())).map(move |side| {
            let [from, to] = [side, 1 - side].map(|end| &*state.lab.nodes[link.ends[end]].name);
            let estimate = state.nodes[link.ends[side]].links.iter().find(|estimate| estimate.link == id);
            let labels = labels(&[("link", &id.to_string()), ("from", from), ("to", to)]);
            (labels, (now.state, now.measured[side], estimate))
        })
    });
    let directions: Vec<_> = directions.collect();
    page.add("link_up", "Whether a link is neither cut nor down.", &directions, |(state, ..)| {
        flag(*state == LinkState::Up)
    });
    let mut measure = |name, help, part: fn(&Measured) -> Option<f64>| {
        page.add(name, help, &directions, |(_, measured, _)| part(measured));
    };
    measure("link_throughput_bits_per_second", "What it carries.", |sent| Some(sent.throughput_bps as f64));
    measure("link_packets_total", "Frames offered since it last changed.", |sent| Some(sent.packets as f64));
    measure("link_lost_packets_total", "Those that were lost.", |sent| Some(sent.lost as f64));
    measure("link_delay_seconds", "The mean time that the others took.", |sent| sent.delay_s);
    page.add(
        "link_cost",
        "Its cost to the sender's daemon, unless infinite.",
        &directions,
        |(.., estimate)| estimate.as_ref()?.cost.map(f64::from),
    );
}

fn flows(page: &mut Page, state: &State) {
    let flows = state.lab.flows.iter().zip(&state.flows);
    let flows: Vec<(_, FlowFigures)> =
        flows.filter_map(|(flow, figures)| Some((labels(&[("flow", &flow.name)]), (*figures)?))).collect();
    page.add("flow_received_bytes_total", "What has arrived.", &flows, |flow| {
        Some(flow.received_bytes as f64)
    });
    page.add("flow_goodput_bits_per_second", "Since its start.", &flows, |flow| Some(flow.goodput_bps));
    page.add("flow_loss_ratio", "Since its start.", &flows, |flow| flow.loss);
    page.add("flow_delay_seconds", "The median since its start.", &flows, |flow| flow.delay_s);
}
