//! HSLS on real namespaces.

mod capture;
mod scaling;

use std::process::Command;

use serde_json::Value;

use crate::support::{
    MESHBED, Run, TOPOLOGIES, example, quiet_machine, shared_machine, succeed, text, until,
};

const WIRES: &str = "";
/// Makes every link of a lab a pair of radios, all on one channel.
const RADIO: &str = "channels: {air: {medium: builtin}}\nlink-defaults: {channel: air}";

/// Runs labs side by side, and gives their reports once all have passed.
fn pass<const N: usize>(medium: &str, labs: [String; N]) -> [Value; N] {
    labs.map(|lab| Run::lab(&format!("{lab}\n{medium}"))).map(|mut run| run.wait().passed())
}

fn grid(medium: &str) {
    let _machine = shared_machine();
    let report = Run::lab(&format!("{}\n{medium}", example("hsls-grid"))).decided().passed();
    let cut = report["events"][2]["repair_s"].as_f64().unwrap();
    let failover = report["expectations"][5]["at_s"].as_f64().unwrap() - 22.0;
    let converged = &report["timing"]["converged_s"];
    println!("converged in {converged} s; repaired a cut in {cut} s; {failover:.1} s to the other gateway");
    // Nothing but missed beacons shows either fault, so they really broke routes.
    assert!(cut > 0.5 && failover > 0.5, "{report}");
}

#[test]
fn slow_a_wired_grid_repairs_a_cut_fails_over_to_another_gateway_and_knows_names() {
    grid(WIRES);
}

#[test]
fn slow_a_radio_grid_repairs_a_cut_fails_over_to_another_gateway_and_knows_names() {
    grid(RADIO);
}

fn lossy_link(medium: &str) {
    // With beacons this frequent, a daemon that is kept waiting looks like a lossy link.
    let _machine = quiet_machine();
    let lab = |metric: &str, expect: &str| {
        format!(
            "duration: 16s
routing: {{protocol: hsls, metric: {metric}, hello-interval: 100ms}}
links: [{{endpoints: [a, b], loss: 60%}}, [a, c], [c, b]]
expect: {expect}"
        )
    };
    let detour = "[{at: 12s, path: [a, c, b]}, {at: 14s, path: [b, c, a]}, {at: 16s, path: [a, c, b]}]";
    // Counting hops shows that the lossy link is there to be taken.
    pass(medium, [lab("etx", detour), lab("hop", "[{by: 16s, path: [a, b]}]")]);
}

#[test]
fn quiet_etx_leaves_a_lossy_wire_for_two_clean_hops() {
    lossy_link(WIRES);
}

#[test]
fn quiet_etx_leaves_a_lossy_radio_link_for_two_clean_hops() {
    lossy_link(RADIO);
}

fn bye_and_kill(medium: &str) {
    let _machine = shared_machine();
    let lab = |state: &str| {
        format!(
            "duration: 20s
routing: hsls
links: [[a, b], [b, d], [a, c], [c, e], [e, d]]
flows: [{{name: call, from: a, to: d, rate: 128kbit, size: 160, start: 10s}}]
events: [{{at: 12s, node: b, state: {state}}}]
expect: [{{at: 12s, path: [a, b, d]}}, {{by: 20s, path: [a, c, e, d]}}]"
        )
    };
    let outage = |report: Value| report["flows"]["call"]["outage_s"].as_f64().unwrap();
    let [bye, kill] = pass(medium, ["stop", "kill"].map(lab)).map(outage);
    println!("the call is out for {bye} s after a BYE, and {kill} s after a kill");
    assert!(kill > 1.4 && bye < kill / 2.0);
}

#[test]
fn slow_on_wires_a_bye_moves_traffic_faster_than_a_kill() {
    bye_and_kill(WIRES);
}

#[test]
fn slow_on_radios_a_bye_moves_traffic_faster_than_a_kill() {
    bye_and_kill(RADIO);
}

#[test]
fn a_neighbour_s_beacons_say_how_its_radio_hears_us() {
    let _machine = shared_machine();
    let link = "{endpoints: [a, b], signal: -60dBm, reverse: {signal: -70dBm}}";
    let run =
        Run::lab(&format!("routing: {{protocol: hsls, hello-interval: 250ms}}\nlinks: [{link}]\n{RADIO}"));
    until("both signals were known", || {
        let status = serde_json::from_slice::<Value>(&run.exec("a", "meshbed-node --status").stdout);
        let detail = &status.unwrap_or_default()["neighbours"][0]["detail"];
        [&detail["tx"]["signal_dbm"], &detail["rx"]["signal_dbm"]] == [-60, -70]
            && detail["tx"]["noise_dbm"].is_i64()
    });
}

#[test]
fn over_ipv4_it_routes_with_ipv4_next_hops() {
    let _machine = shared_machine();
    let mut run = Run::lab(
        "routing: {protocol: hsls, transport: ipv4, hello-interval: 250ms}\nlinks: [[a, b], [b, c]]",
    );
    for (node, host, interface) in [("a", 1, 1), ("b", 2, 1), ("b", 3, 2), ("c", 4, 1)] {
        run.sh(node, &format!("ip address add 192.0.2.{host} dev eth{interface}"));
    }
    run.until("a", "ip route get 10.0.0.3 | grep 'via 192.0.2.2' && ping -4 -c1 -W1 -I 10.0.0.1 c");
    let status = run.json("a", "meshbed-node --status");
    assert_eq!(status["neighbours"][0]["address"], "192.0.2.2");
    // Databases are handed over by unicast.
    assert_eq!(status["counters"]["packets_rejected"], 0);
    run.interrupt().passed();
}

fn check(routing: &str) -> Command {
    let mut command = Command::new(MESHBED);
    command.args(["check", &format!("{TOPOLOGIES}/hsls-churn.yaml"), "--set"]);
    command.arg(format!("routing={{protocol: hsls, {routing}}}"));
    command
}

#[test]
fn every_parameter_survives_in_the_resolved_lab() {
    let routing = "{protocol: hsls, metric: cuwin, hello-interval: 2s, beacon-interval: 250ms, tick: 3s, \
        refresh-interval: 100s, adaptive: 'false', quiet-time: 30s, flood-interval: 50ms, smoothing: '0.8', \
        large-beacon: '900', packet-size: '1400', withhold: 2%, return-time: 45s, gateway-cost: '7', \
        router-id: 'fd00::1', scope: global, beacon-carrier: ip, transport: ipv4, names: [café, 'nas=10.1.1.1']}";
    let mut run = Run::simulation(&format!("duration: 1s\nnodes: [a]\nrouting: {routing}"), &[]);
    run.wait().passed();
    let resolved = run.read("out/lab.yaml");
    for entry in routing.trim_matches(['{', '}']).split(", ").filter(|entry| !entry.contains(['[', ']'])) {
        assert!(
            resolved.replace(['\'', '"'], "").contains(&entry.replace('\'', "")),
            "{entry} in {resolved}"
        );
    }
    assert!(resolved.contains("café") && resolved.contains("nas=10.1.1.1"));
    succeed(Command::new(MESHBED).arg("check").arg(run.path("out/lab.yaml")));
}

#[test]
fn a_bad_parameter_is_named() {
    for (routing, message) in [
        ("beacon-interval: 300ms", "use one of 10ms, 20ms"),
        ("beacon-interval: 5s", "cannot be longer than `hello-interval`"),
        ("tick: 2s, refresh-interval: 3s", "at least 4 ticks"),
        ("packet-size: 1000, large-beacon: off", "two sizes"),
        ("withhold: 50%", "more than 5%"),
        ("names: [my printer]", "`my printer` is not a name"),
        ("names: [nas=here]", "`here` is not an IP address"),
        ("scope: globl", "did you mean `global`?"),
        ("metric: rtt", "does not have the metric `rtt`"),
    ] {
        let output = check(routing).output().unwrap();
        assert!(
            output.status.code() == Some(2) && text(&output.stderr).contains(message),
            "{routing}: {output:?}"
        );
    }
}
