//! The builtin medium, for real and simulated.

use serde_json::{Value, json};

use crate::support::{Run, example, shared_machine, whole_machine};

/// 1472 bytes of UDP in DIFS, the mean backoff, the frame at 54 Mbit/s, SIFS and the acknowledgement.
const ONE_HOP_BPS: f64 = 1472.0 * 8.0 / ((34.0 + 7.5 * 9.0 + 248.0 + 16.0 + 28.0) * 1e-6);

fn assert_airtime_is_shared(report: &Value) {
    let goodput = |flow: &str| report["flows"][flow]["goodput_bps"].as_f64().unwrap();
    let [polite, hidden] =
        ["polite", "hidden"].map(|kind| goodput(&format!("{kind}-1")) + goodput(&format!("{kind}-3")));
    for (flow, share) in [("one-hop", 1.0), ("distant-a", 1.0), ("distant-b", 1.0), ("two-hops", 0.5)] {
        println!("{flow}: {:.2} Mbit/s", goodput(flow) / 1e6);
        assert!((goodput(flow) / (share * ONE_HOP_BPS) - 1.0).abs() < 0.1, "{flow}: {report}");
    }
    println!("two senders: {:.2} Mbit/s in sight of each other, {:.2} hidden", polite / 1e6, hidden / 1e6);
    assert!(polite > 0.9 * ONE_HOP_BPS && hidden < 0.85 * polite, "{report}");
}

#[test]
fn alone_airtime_is_shared_as_the_standard_says() {
    let _machine = whole_machine();
    assert_airtime_is_shared(&Run::lab(&example("airtime")).wait().passed());
}

#[test]
fn airtime_is_shared_as_the_standard_says_in_virtual_time() {
    assert_airtime_is_shared(&Run::simulation(&example("airtime"), &[]).wait().passed());
}

/// A wire, a node with two radios, and a relay that passes packets on by the radio they came in on.
const MIXED: &str = "
duration: 40s
routing: {protocol: babel, metric: etx, hello-interval: 500ms}
nodes:
  w:
  a: {position: [0, 0]}
  b: {position: [120, 0]}
  c: {position: [240, 0]}
  far:
channels: {air: {nodes: [a, b, c]}, dish: {nodes: [c, far]}}
links: [[w, a], {endpoints: [c, far], channel: dish, signal: -75dBm}]
flows: [{name: echo, from: w, to: far, kind: ping, start: 5s, stop: 9s}]
events:
  - {at: 10s, node: b, state: kill}
  - {at: 10s, node: c, move: [100, 50], speed: 50m/s}
  - {at: 20s, node: b, state: start}
  - {at: 20s, link: [a, c], state: cut}
  - {at: 30s, link: [c, far], set: {signal: -100dBm}}
expect:
  - {by: 10s, path: [w, a, b, c, far]}
  - {by: 20s, path: [far, c, a, w]}
  - {by: 30s, path: [w, a, b, c, far]}
  - {by: 40s, converged: true}
  - {flow: echo, loss: {max: 50%}}
";

fn assert_routes_follow_the_air(mut run: Run) {
    let report = run.wait().passed();
    assert_eq!([&report["links"], &report["routing"]["pairs"]], [1, 12]);
    assert_eq!(report["channels"][1], json!({"name": "dish", "medium": "builtin", "radios": 2}));
    run.event("positions", |event| event["nodes"] == json!([[3, [100.0, 50.0]]]));
    // The middle node's estimates are told apart by neighbour, though they share an interface.
    run.event("daemon", |event| event["node"] == 2 && event["links"].as_array().unwrap().len() == 2);
    run.event("traffic", |event| {
        event["links"]
            .as_array()
            .unwrap()
            .iter()
            .any(|l| l["link"] == 4 && l["forward"]["throughput_bps"] != 0)
    });
}

#[test]
fn slow_routes_follow_moves_cuts_and_failures() {
    let _machine = shared_machine();
    let run = Run::lab(MIXED).converged();
    assert_eq!(run.sh("c", "ls /sys/class/net | grep 'wlan\\|eth'"), "wlan0\nwlan1\n");
    assert_routes_follow_the_air(run);
}

#[test]
fn routes_follow_moves_cuts_and_failures_in_virtual_time() {
    assert_routes_follow_the_air(Run::simulation(MIXED, &[]));
}

#[test]
fn other_daemons_relay_on_one_radio() {
    let _machine = shared_machine();
    let lab = "
routing: {metric: hop, hello-interval: 500ms}
generate: {line: 5}
nodes: {n2: {routing: babeld}, n3: {routing: babeld}, n4: {routing: bird}}
channels: {air: }
link-defaults: {channel: air}
";
    let run = Run::lab(lab).converged();
    run.until("n1", "ping -4 -c1 -W1 n5 && ping -6 -c1 -W1 n5");
}

#[test]
fn a_mobile_mesh_is_a_function_of_its_seed() {
    let [first, again, other] = ["1", "1", "2"].map(|seed| {
        let mut run = Run::simulation(&example("mobile-mesh"), &["--seed", seed, "--duration", "10s"]);
        run.wait();
        (run.event("positions", |_| true), run.read("out/events.jsonl"))
    });
    assert!(first == again && first.0 != other.0);
}
