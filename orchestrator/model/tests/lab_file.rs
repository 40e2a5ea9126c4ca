//! Lab files, good and bad, as users write them.
#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::path::Path;
use std::time::Duration;

use meshbed_config::DaemonConfig;
use meshbed_model::{Action, LinkState, Override, Plan, Problems};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

const PARIS_TOKYO: &str = include_str!("../../../topologies/paris-tokyo.yaml");

fn read(text: &str, sets: &[&str]) -> Result<Plan, Problems> {
    let overrides: Vec<Override> = sets.iter().map(|set| set.parse().unwrap()).collect();
    Plan::parse(text, Path::new("lab.yaml"), &overrides)
}

fn plan(text: &str) -> Plan {
    read(text, &[]).unwrap()
}

/// Each mistake as "line: message".
fn mistakes(text: &str, sets: &[&str]) -> Vec<String> {
    let problems = read(text, sets).unwrap_err().0;
    problems
        .iter()
        .map(|p| format!("{}: {}", p.line.map_or(p.file.clone(), |line| line.to_string()), p.message))
        .collect()
}

fn pairs(plan: &Plan) -> String {
    plan.links
        .iter()
        .map(|link| format!("{}-{}", link.ends[0] + 1, link.ends[1] + 1))
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn values_apply_each_way_and_reverse_overrides_one() {
    let json = plan(PARIS_TOKYO).to_json();
    let link = &json["links"][2];
    assert_eq!((&link["endpoints"], &link["interfaces"]), (&json!(["a", "c"]), &json!(["eth2", "eth1"])));
    assert_eq!(
        [&link["forward"]["loss"], &link["reverse"]["loss"], &link["reverse"]["delay_s"]],
        [0.01, 0.05, 0.12]
    );
    assert_eq!(json["links"][1]["forward"]["rate_bps"], 20_000_000);
    assert_eq!([&json["nodes"][3]["ipv4"], &json["nodes"][3]["ipv6"]], ["10.0.0.4", "fd6d::4"]);
}

#[test]
fn nodes_come_from_a_mapping_a_list_or_the_links() {
    let clean =
        plan("nodes: {no: , 010: , Köln: }\nlinks: [{endpoints: [no, 010]}, {endpoints: [010, Köln]}]");
    assert_eq!(clean.nodes.iter().map(|node| &node.name).collect::<Vec<_>>(), ["no", "010", "Köln"]);
    assert_eq!(plan("nodes: [no, 010, Köln]\nlinks: [[no, 010], [010, Köln]]"), clean);
    assert_eq!(plan("links: [[no, '010'], [010, Ko\u{308}ln]]"), clean);
}

#[test]
fn defaults_anchors_and_merge_keys_fill_in_links() {
    let clean =
        plan("links: [{endpoints: [a, b], delay: 5ms, loss: 1%}, {endpoints: [b, c], delay: 9ms, loss: 1%}]");
    assert_eq!(
        plan("Link_Defaults: {DELAY: 5ms, loss: 1%}\nlinks: [[a, b], {endpoints: [b, c], delay: 9ms}]"),
        clean
    );
    let anchored = "x-slow: &slow {delay: 5ms, loss: 1%}\n\
                    links: [{<<: *slow, endpoints: [a, b]}, {delay: 9ms, <<: *slow, endpoints: [b, c]}]";
    assert_eq!(plan(anchored), clean);
}

#[test]
fn generators_number_nodes_row_by_row() {
    for (shape, expected) in [
        ("grid: [2, 3]", "1-2 1-4 2-3 2-5 3-6 4-5 5-6"),
        ("line: 3", "1-2 2-3"),
        ("ring: 3", "1-2 2-3 3-1"),
        ("star: 4", "1-2 1-3 1-4"),
        ("tree: 5", "1-2 1-3 2-4 2-5"),
        ("tree: {depth: 1, fanout: 3}", "1-2 1-3 1-4"),
        ("full: 3", "1-2 1-3 2-3"),
    ] {
        assert_eq!(pairs(&plan(&format!("generate: {{{shape}}}"))), expected, "{shape}");
    }
}

#[test]
fn a_random_geometric_graph_follows_its_seed_and_range() {
    let lab = "generate: {random-geometric: {nodes: 30, range: 200, area: [800, 400]}}";
    let first = plan(lab);
    assert_eq!(first, plan(lab));
    assert_ne!(pairs(&first), pairs(&read(lab, &["seed=2"]).unwrap()));
    for (a, b) in (0..30).flat_map(|a| (0..a).map(move |b| (a, b))) {
        let [[xa, ya], [xb, yb]] = [a, b].map(|node| first.nodes[node].position.unwrap());
        assert_eq!(first.links.iter().any(|link| link.joins([a, b])), (xa - xb).hypot(ya - yb) <= 200.0);
    }
}

#[test]
fn a_link_between_generated_neighbours_changes_their_link() {
    let plan = plan("generate: {line: 3}\nlinks: [{endpoints: [n2, n1], reverse: {loss: 50%}}, [n1, n3]]");
    assert_eq!(pairs(&plan), "1-2 2-3 1-3");
    assert_eq!(plan.links[0].impairments.map(|impairment| impairment.loss.get()), [0.5, 0.0]);
}

#[test]
fn set_reaches_into_mappings_lists_and_short_forms() {
    let lab = "routing: babel\nlinks: [[a, b]]";
    let sets = ["routing.metric=hop", "links[0].delay=3ms", "nodes.b.routing.protocol=bird", "duration=9s"];
    let plan = read(lab, &sets).unwrap();
    assert_eq!(plan.to_json()["nodes"][0]["routing"], json!({"protocol": "babel", "metric": "hop"}));
    assert_eq!(plan.to_json()["nodes"][1]["routing"], json!({"protocol": "bird", "metric": "hop"}));
    assert_eq!(plan.links[0].impairments[1].delay, Duration::from_millis(3));
    assert_eq!(plan.duration, Some(Duration::from_secs(9)));
}

#[test]
fn another_protocol_drops_the_inherited_settings_it_lacks() {
    assert_eq!(
        read(PARIS_TOKYO, &["routing.protocol=bird"]).unwrap().to_json()["nodes"][0]["routing"]["metric"],
        "etx"
    );
    let own = "routing: {protocol: bird, metric: rtt}\nnodes: [a]";
    assert_eq!(mistakes(own, &[]), ["1: protocol `bird` does not have the metric `rtt`"]);
}

#[test]
fn events_are_put_in_order() {
    let plan =
        plan("links: [[a, b]]\nevents: [{at: 2s, node: a, state: kill}, {at: 1s, link: [b, a], state: cut}]");
    assert!(matches!(plan.events[0].action, Action::Link { ends: [1, 0], .. }));
}

#[test]
fn every_mistake_is_reported_with_its_line_and_the_nearest_name() {
    let lab = "\
duration: 10s
routing: {protocol: bable}
nodes: [paris, tokyo, rome, rome]
links:
  - {endpoints: [paris, tokio]}
  - {endpoints: [paris, rome], dealy: 1ms, loss: 5}
  - {delay: 1ms, delay: 2ms}
events:
  - {at: 11s, link: [rome, tokyo], state: cutt}
expect:
  - {at: 1s, run: 'true'}
";
    let expected = [
        "2: unknown protocol `bable`; did you mean `babel`?",
        "3: `rome` is listed twice; keep one",
        "5: unknown node `tokio`; did you mean `tokyo`?",
        "6: unknown key `dealy` in `links`; did you mean `delay`?",
        "6: loss: `5` needs a unit: 5%?",
        "7: this entry of `links` needs `endpoints`",
        "7: `delay` is given twice, here and on line 7; keep one",
        "9: this is after the end of the run, at 10s",
        "9: there is no link between `rome` and `tokyo`; `rome` is linked to paris",
        "9: unknown state `cutt`; did you mean `cut`?",
        "11: this entry of `expect` needs `node`",
    ];
    assert_eq!(mistakes(lab, &[]), expected);
}

#[test]
fn a_topology_that_cannot_be_made_hides_no_other_mistake_and_causes_none() {
    let rest = "
duration: 1min
links: [{endpoints: [n1, n2], delay: 10}]
channels: {air: {propagation: free-space, power: 20}}
flows: [{from: n1, to: n3}]
churn: {nodes: 1/min, downtime: 5}
events: [{at: 1, link: [n2, n3], state: cut}, {at: 2s, partition: [n1, n2]}, {at: 3s, node: n1, move: [1, 1]}]
expect: [{flow: n1-n3, loss: {max: 1%}}]";
    for first in ["generate: {line: many}", "import: missing.json", "mobility: {model: walk}"] {
        let found = mistakes(&format!("{first}{rest}"), &[]);
        let mut lines: Vec<_> = found.iter().map(|mistake| &mistake[..1]).collect();
        lines.dedup();
        assert_eq!(lines, ["1", "3", "4", "6", "7"], "{found:?}");
        assert_eq!(found.iter().filter(|mistake| !mistake.starts_with('1')).count(), 4, "{found:?}");
    }
}

#[test]
fn a_mistake_in_a_flag_names_the_flag() {
    let expected = "--set routing.helo-interval=1s: unknown key `helo-interval` in `routing`; did you mean `hello-interval`?";
    assert_eq!(mistakes(PARIS_TOKYO, &["routing.helo-interval=1s"]), [expected]);
    assert!(mistakes(PARIS_TOKYO, &["nodes.e.label=x"])[0].contains("unknown node `e`"));
    assert!(mistakes(PARIS_TOKYO, &["links.9.loss=1%"])[0].contains("a list of 4"));
}

#[test]
fn what_cannot_be_built_is_refused() {
    for (lab, cause) in [
        ("", "not a lab file"),
        ("name: x", "the file needs `nodes`"),
        ("nodes: [a]\nseed:\u{a0}2\nname: x", "2: this is a no-break space"),
        ("links: [[a, b]", "not valid YAML"),
        ("nodes: [a]\n---\nnodes: [b]", "second YAML document"),
        ("format: 2\nnodes: [a]", "newer than this meshbed"),
        ("nodes: ['../etc']", "cannot be a node's name"),
        ("links: [[a, a]]", "two different nodes"),
        ("links: [{endpoints: [a, b], reorder: 5%}]", "needs a `delay`"),
        ("links: [{endpoints: [a, b], mtu: 576}]", "from 1280"),
        ("nodes: [a]\nrouting: {rtt-min: 1s}", "less than `rtt-max`"),
        ("import: missing.json", "cannot read it"),
    ] {
        let found = mistakes(lab, &[]);
        assert!(found[0].contains(cause), "{lab}: {found:?}");
    }
}

#[test]
fn the_resolved_lab_gives_the_same_plan() {
    let odd = "name: '=<b>: \"x\"'\nrouting: {hysteresis: off, rtt-smoothing: 0.5}\n\
               nodes: {no: {label: 'a: b', routing: none}, '1': {location: [1.5, -2]}}\n\
               links: [{endpoints: [no, 1], rate: 1.5mbit, burst: 2.5, mtu: 9000, reverse: {rate: none}}]\n\
               events: [{at: 1s, link: [1, no], set: {reverse: {loss: 7%}}}, {at: 2s, node: no, run: \"a\\nb\"}]\n\
               expect: [{converged: false}]";
    for lab in [PARIS_TOKYO, odd, "generate: {ring: 7}"] {
        assert_eq!(plan(&plan(lab).to_yaml()), plan(lab));
    }
}

const TRAFFIC: &str = "
duration: 10min
stagger: 2s
generate: {grid: [3, 3]}
flows:
  - {from: n1, to: n9, pattern: on-off, on: 2s, family: ipv6}
  - {name: '=x', from: n1, to: n2, kind: ping, start: 1s, stop: 2s}
  - {from: n2, to: n1, kind: tcp}
churn:
  - {links: 6/min, downtime: 5s, stop: 5min, except: [n1]}
  - {nodes: 1/10s, state: stop, start: 6min, stop: 7min}
  - {partitions: 0.1/s, start: 8min}
expect: [{flow: n1-n9, goodput: {min: 1kbit}, loss: {max: 0.5%}}, {converged: {max: 1.5s}, stretch: {min: 1}}]
";

#[test]
fn flows_bounds_and_churn_survive_as_a_resolved_lab() {
    let first = plan(TRAFFIC);
    assert_eq!(plan(&first.to_yaml()), first);
    assert_eq!(
        first.expectations[0].describe(&first),
        "flow n1-n9: goodput at least 1kbit, loss at most 0.5%"
    );
}

#[test]
fn churn_follows_its_seed_and_rate_and_mends_what_it_breaks() {
    let cuts = |seed: u64| {
        let plan = read(TRAFFIC, &[&format!("seed={seed}")]).unwrap();
        let (mut broken, mut cuts) = (Vec::new(), Vec::new());
        for event in &plan.events {
            match &event.action {
                Action::Link { ends, state: Some(LinkState::Cut), .. } => {
                    assert!(!ends.contains(&0) && !broken.contains(ends));
                    broken.push(*ends);
                    cuts.push(event.at);
                }
                Action::Link { ends, .. } => broken.retain(|other| other != ends),
                Action::Partition(side, _) => assert_eq!(side.len(), 4),
                _ => assert!(broken.is_empty()),
            }
        }
        cuts
    };
    assert!(cuts(1) == cuts(1) && cuts(1) != cuts(2));
    let mean = (0..100).map(|seed| cuts(seed).len()).sum::<usize>() / 100;
    assert!((28..=32).contains(&mean), "{mean}");
}

#[test]
fn mistakes_in_flows_bounds_and_churn_are_named() {
    for (set, cause) in [
        ("flows.0.size=1453", "from 16 to 1452"),
        ("flows.0.rate=900gbit", "a million packets"),
        ("flows.1.stop=1s", "after `start`"),
        ("flows.2.rate=1mbit", "does not go with `kind: tcp`"),
        ("flows.2.name=n1-n9", "already a flow"),
        ("expect.0.flow=n1-n8", "did you mean `n1-n9`?"),
        ("expect.0.flow=n2-n1", "`loss` does not go with"),
        ("expect.0.goodput=1mbit", "takes a range"),
        ("expect.1.jitter={max: 1ms}", "needs `flow`"),
        ("churn.0.links=6", "needs a unit"),
        ("churn.0.links=1000000/s", "too many failures"),
        ("duration=none", "needs a `stop`"),
    ] {
        let found = mistakes(TRAFFIC, &[set]);
        assert!(found.len() == 1 && found[0].contains(cause), "{set}: {found:?}");
    }
}

#[test]
fn a_daemons_configuration_reads_back() {
    let config = DaemonConfig {
        routing: plan("nodes: [a]\nrouting: {metric: hop, hello-interval: 1s}").nodes[0]
            .routing
            .own()
            .unwrap()
            .clone(),
        interfaces: vec!["eth*".into()],
        announce: vec![DaemonConfig::prefix("fd00::1").unwrap()],
        socket: Some("/run/x.sock".into()),
        seed: Some(u64::MAX),
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, meshbed_model::yaml(config.to_value())).unwrap();
    assert_eq!(DaemonConfig::load(Some(file.path()), &[]), Ok(config));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_lab_gives_a_plan_or_a_reason(edits in prop::collection::vec((any::<usize>(), 0..12usize, "[ -~\n]{0,3}"), 1..4)) {
        let mut text = PARIS_TOKYO.to_string();
        for (at, length, new) in edits {
            let at = at % text.len();
            text.replace_range(at..text.len().min(at + length), &new);
        }
        match read(&text, &[]) {
            Ok(first) => prop_assert_eq!(plan(&first.to_yaml()), first),
            Err(problems) => prop_assert!(problems.to_string().starts_with("lab.yaml")),
        }
    }
}

#[test]
fn a_run_that_a_flag_cuts_short_survives_as_a_lab_file() {
    let short = read("links: [[a, b]]\nevents: [{at: 9s, node: a, state: kill}]", &["duration=1s"]).unwrap();
    assert_eq!(plan(&short.to_yaml()), short);
}
