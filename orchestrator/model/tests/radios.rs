//! Channels, mobility and traces in lab files.
#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::path::Path;
use std::time::Duration;

use meshbed_model::{Override, Plan, Problems};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[path = "../../../node/protocols/src/testing/corpus.rs"]
mod corpus;

const EVERYTHING: &str = "
nodes:
  a: {position: [0, 0], mobility: none}
  b: {waypoints: [{at: 1s, position: [100, 0]}, {at: 11s, position: [100, 50]}]}
  c: {mobility: {model: gauss-markov, area: [300, 200], speed: 36km/h}}
  d:
mobility: {model: random-waypoint, area: [300, 200], speed: [1m/s, 5m/s], pause: 2s}
channels:
  air: {medium: hwsim, mode: ibss, frequency: 2.437GHz, propagation: {exponent: 3, shadowing: 4dB}}
  dish: {nodes: [d, a, b], basic-rate: 12mbit, noise: -95dBm}
link-defaults: {delay: 1ms, loss: 1%}
links:
  - {endpoints: [d, a], channel: dish, rate: 24mbit, reverse: {signal: -70dBm}}
  - [a, b]
events: [{at: 5s, node: a, move: [10, 10], speed: 2m/s}, {at: 6s, link: [a, d], set: {signal: auto}}]
";

fn read(text: &str, sets: &[&str]) -> Result<Plan, Problems> {
    let overrides: Vec<Override> = sets.iter().map(|set| set.parse().unwrap()).collect();
    Plan::parse(text, Path::new("lab.yaml"), &overrides)
}

fn plan(text: &str) -> Plan {
    read(text, &[]).unwrap()
}

fn links(plan: &Plan) -> Vec<String> {
    let end = |link: &meshbed_model::Link, side: usize| {
        format!("{}:{}", plan.nodes[link.ends[side]].name, link.interface(side))
    };
    plan.links.iter().map(|link| format!("{} {}", end(link, 0), end(link, 1))).collect()
}

fn position(plan: &Plan, node: usize, seconds: f64) -> [f64; 2] {
    plan.track(node).unwrap().at(Duration::from_secs_f64(seconds)).map(|metres| (metres * 1e3).round() / 1e3)
}

fn traced(trace: &str, rest: &str) -> Result<Plan, Problems> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("walk"), trace).unwrap();
    Plan::parse(&format!("mobility: {{trace: walk}}\n{rest}"), &folder.path().join("lab.yaml"), &[])
}

#[test]
fn radios_are_numbered_by_channel_and_their_pairs_follow_the_wires() {
    let plan = plan(EVERYTHING);
    let links = links(&plan);
    assert_eq!(
        (links.len(), &*links[0], &*links[1], &*links[7]),
        (8, "a:eth1 b:eth1", "a:wlan0 b:wlan0", "a:wlan1 d:wlan1")
    );
    assert_eq!(
        plan.links[7].impairments.map(|settings| settings.to_string()),
        ["loss 1%, rate 24mbit, signal -70dBm", "loss 1%, rate 24mbit, signal -50dBm"]
    );
}

#[test]
fn only_pairs_that_can_ever_hear_each_other_are_kept() {
    let lab = "nodes: {a: {position: [0, 0]}, b: {position: [100, 0]}, c: {position: [9000, 0]}}\nchannels: {air: }";
    assert_eq!(links(&plan(lab)), ["a:wlan0 b:wlan0"]);
    assert_eq!(plan(lab).notes, ["the network is in 2 separate parts"]);
    assert_eq!(read(lab, &["events=[{at: 1s, node: c, move: [0, 0]}]"]).unwrap().links.len(), 3);
    assert_eq!(read(lab, &["channels.air.propagation=none"]).unwrap().links.len(), 3);
}

#[test]
fn shadowing_has_its_deviation() {
    let plan = plan(
        "generate: {nodes: 100}\nmobility: {model: gauss-markov, area: [9, 9], speed: 1m/s}\n\
         channels: {air: {propagation: {shadowing: 6dB}}}",
    );
    let mean = |power| {
        plan.links.iter().map(|link| link.pair.unwrap().shadowing_db.powi(power)).sum::<f64>() / 4950.0
    };
    assert!(mean(1).abs() < 0.3 && (mean(2).sqrt() - 6.0).abs() < 0.2, "{} and {}", mean(1), mean(2));
}

#[test]
fn the_resolved_lab_gives_the_same_plan() {
    let grid = "generate: {grid: [2, 2]}\nchannels: {air: }\nlink-defaults: {channel: air}";
    for lab in [EVERYTHING, grid, "nodes: [a, b, c]\nchannels: {air: }"] {
        let (first, again) = (plan(lab), plan(&plan(lab).to_yaml()));
        assert_eq!(Plan { notes: first.notes.clone(), ..again }, first);
    }
    let wired = plan("links: [[a, b]]").to_yaml();
    assert!(!["channel", "signal", "mobility"].iter().any(|key| wired.contains(key)), "{wired}");
}

#[test]
fn mistakes_are_named() {
    for (set, cause) in [
        ("channels.air.frequency=5500MHz", "hwsim takes"),
        ("channels.air.power=20", "with the unit dBm"),
        ("channels.air.rate=11mbit", "not a rate of 802.11a"),
        ("channels.air.propagation.model=two-ray", "does not go with `two-ray`"),
        ("channels.dish.nodes=[a, b]", "add it to this channel's `nodes`"),
        ("links.0.channel=dsih", "did you mean `dish`?"),
        ("links.0.delay=1ms", "`delay` is for wires"),
        ("links.1={endpoints: [a, b], signal: -60dBm}", "`signal` is for radios"),
        ("links.1={endpoints: [a, d], channel: dish}", "linked twice"),
        ("events.1.set.jitter=1ms", "`jitter` is for wires"),
        ("events.0.speed=2", "m/s or km/h"),
        ("mobility=none", "`d` needs a `position`"),
        ("mobility.speed=[5m/s, 1m/s]", "lower speed first"),
        ("nodes.b.waypoints.1.at=0s", "earlier than the waypoint before"),
        ("mobility={trace: nowhere.scen}", "cannot read it"),
    ] {
        let found = read(EVERYTHING, &[set]).unwrap_err().0;
        assert!(found.iter().all(|problem| problem.message.contains(cause)), "{set}: {found:?}");
    }
}

#[test]
fn waypoints_and_moves_go_in_straight_lines() {
    let plan = plan(EVERYTHING);
    assert_eq!([0.0, 6.0, 99.0].map(|t| position(&plan, 1, t)), [[100.0, 0.0], [100.0, 25.0], [100.0, 50.0]]);
    let mut track = plan.track(1).unwrap();
    track.divert(Duration::from_secs(3), [60.0, 10.0], Some(10.0));
    assert_eq!([5, 99].map(|t| track.at(Duration::from_secs(t))), [[80.0, 10.0], [60.0, 10.0]]);
    assert!(!track.is_moving());
}

#[test]
fn roaming_depends_only_on_seed_and_time_and_keeps_to_its_area_and_speed() {
    let (plan, other) = (plan(EVERYTHING), read(EVERYTHING, &["seed=2"]).unwrap());
    for (node, speeds) in [(2, 9.0..11.0), (3, 1.8..3.0)] {
        let mut track = plan.track(node).unwrap();
        let way: Vec<_> = (0..=20_000).map(|second| track.at(Duration::from_secs(second))).collect();
        assert_eq!(plan.track(node).unwrap().at(Duration::from_secs(777)), way[777]);
        assert_ne!(position(&other, node, 777.0), position(&plan, node, 777.0));
        assert!(way.iter().all(|[x, y]| (0.0..=300.0).contains(x) && (0.0..=200.0).contains(y)));
        let in_the_west = way.iter().filter(|[x, _]| *x < 150.0).count();
        let speed =
            way.windows(2).map(|two| (two[0][0] - two[1][0]).hypot(two[0][1] - two[1][1])).sum::<f64>() / 2e4;
        assert!(speeds.contains(&speed) && (8000..12_000).contains(&in_the_west), "{speed}, {in_the_west}");
    }
}

#[test]
fn an_ns2_command_interrupts_the_one_before() {
    let trace = "
$ns_ at 5 \"$node_(0) setdest 50 30 10\"
$ns_ at 0.0 \"$node_(0) setdest 100 0 10\" ;# east
$node_(0) set X_ 0
$node_(0) set Y_ 0
$god_ set-dist 0 1 2
$ns_ at 20 \"$node_(0) set X_ -7\"
";
    let plan = traced(trace, "nodes: [a, b]").unwrap();
    let expected = [[20.0, 0.0], [50.0, 10.0], [50.0, 30.0], [-7.0, 30.0]];
    assert_eq!([2.0, 6.0, 19.9, 20.0].map(|t| position(&plan, 0, t)), expected);
    assert_eq!(plan.nodes[1].position, None);
}

#[test]
fn bonnmotion_traces_have_a_line_for_each_node() {
    for trace in ["0 1 2\n2 10 0 4 30 40\n", "#3D\n0 1 2 9\n2 10 0 9 4 30 40 9\n"] {
        let plan = traced(trace, "").unwrap();
        assert_eq!(
            [position(&plan, 0, 9.0), position(&plan, 1, 1.0), position(&plan, 1, 3.0)],
            [[1.0, 2.0], [10.0, 0.0], [20.0, 20.0]]
        );
    }
}

#[test]
fn a_mistake_in_a_trace_has_its_line() {
    for (trace, line, cause) in [
        ("0 1 2\n0 1\n", 2, "neither an ns-2 command nor"),
        ("5 0 0 4 1 1", 1, "earlier than"),
        ("# x\n$node_(1) set X_ east", 2, "not a number"),
        ("\n$node_(1) set X_ 1", 2, "never gets both"),
        ("$node_(1) fly", 1, "expected"),
    ] {
        let problem = &traced(trace, "").unwrap_err().0[0];
        assert!(
            problem.file.ends_with("walk") && problem.line == Some(line) && problem.message.contains(cause),
            "{problem}"
        );
    }
    assert!(traced("0 1 2\n0 1 2", "nodes: [a]").unwrap_err().to_string().contains("moves 2 nodes"));
}

#[test]
fn real_traces_are_followed_and_survive_as_lab_files() {
    let load = |file| {
        let path = corpus::file("mobility", file)?;
        Some(plan(&format!("mobility: {{trace: '{}'}}\nchannels: {{air: }}", path.display())))
    };
    let Some((small, large)) = load("sample1.scen").zip(load("sample4.scen")) else { return };
    assert_eq!(small.nodes.iter().map(|node| &node.name).collect::<Vec<_>>(), ["n6", "n7", "n8", "n9"]);
    // Node 6 sets out at 1 s, at 25 m/s, from [780, 228] for [500, 178], which is 284.429 m away.
    assert_eq!(
        [1.0, 5.0, 99.0].map(|t| position(&small, 0, t)),
        [[780.0, 228.0], [681.557, 210.421], [780.0, 228.0]]
    );
    assert_eq!((large.nodes.len(), position(&large, 0, 0.0)), (10, [196.387, 462.134]));
    for first in [small, large] {
        assert!(plan(&first.to_yaml()) == first);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_lab_gives_a_plan_or_a_reason(edits in prop::collection::vec((any::<usize>(), 0..12usize, "[ -~\n]{0,3}"), 1..3)) {
        let mut text = EVERYTHING.to_string();
        for (at, length, new) in edits {
            let at = at % text.len();
            text.replace_range(at..text.len().min(at + length), &new);
        }
        match read(&text, &[]) {
            Ok(first) => prop_assert_eq!(Plan { notes: first.notes.clone(), ..plan(&first.to_yaml()) }, first),
            Err(problems) => prop_assert!(problems.to_string().starts_with("lab.yaml")),
        }
    }

    #[test]
    fn any_ns2_journey_can_be_followed_and_written(
        legs in prop::collection::vec((0.0..1e3, -1e9..1e9, prop_oneof![Just(0.0), 1e-9..1e-6, 1.0..1e9]), 0..6),
    ) {
        let commands = legs.iter().map(|(at, x, speed)| format!("$ns_ at {at} \"$node_(1) setdest {x} 0 {speed}\"\n"));
        let first = traced(&(commands.collect::<String>() + "$node_(1) set X_ 0\n$node_(1) set Y_ 0"), "").unwrap();
        let [here, there] = [&first, &plan(&first.to_yaml())].map(|plan| position(plan, 0, 2000.0));
        prop_assert!(here[0].abs() <= 1e9 && (here[0] - there[0]).abs() < 1.0);
    }
}
