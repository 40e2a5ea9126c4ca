//! Flows on real namespaces, against iperf3 and against the simulator.

use serde_json::Value;

use crate::links::iperf3;
use crate::support::{Run, lateness, quiet_machine, shared_machine, whole_machine};

fn figure(report: &Value, flow: &str, key: &str) -> f64 {
    report["flows"][flow][key].as_f64().unwrap_or_else(|| panic!("no {key} for {flow}: {report}"))
}

/// Two hops from a to c with `near` settings, and a detour of four slow ones.
fn lab(near: &str, flow: &str) -> String {
    format!(
        "
duration: 24s
link-defaults: {{delay: 60ms}}
links: [{{endpoints: [a, b], {near}}}, {{endpoints: [b, c], delay: 2ms}}, [a, x], [x, y], [y, z], [z, c]]
flows: [{{name: f, from: a, to: c, start: 4s, {flow}}}]
expect: [{{path: [a, b, c]}}, {{path: [c, b, a]}}, {{path: [b, a, x]}}, {{path: [z, c, b]}}]
"
    )
}

#[test]
fn alone_simulation_and_emulation_agree() {
    let _machine = whole_machine();
    let labs = [
        ("clean", lab("delay: 3ms", "rate: 5mbit")),
        ("lossy", lab("delay: 10ms, jitter: 2ms, loss: 10%", "rate: 2mbit, pattern: poisson, family: ipv6")),
        ("congested", lab("delay: 5ms, rate: 4mbit, queue: 40", "rate: 4.5mbit")),
    ];
    for (name, lab, mut run) in labs.map(|(name, lab)| (name, lab.clone(), Run::lab(&lab))) {
        // Both pass, so both took the same paths.
        let (emulated, simulated) = (run.wait().passed(), Run::simulation(&lab, &[]).wait().passed());
        let [goodput, delay] = ["goodput_bps", "delay_s"]
            .map(|key| [&emulated, &simulated].map(|report| figure(report, "f", key)));
        println!("{name}: emulated and simulated goodput {goodput:?} bit/s, median delay {delay:?} s");
        assert!((goodput[1] / goodput[0] - 1.0).abs() < 0.05);
        // A busy host adds to the delay, and the run says how much.
        let margin = (0.1 * delay[1]).max(0.001);
        assert!((-margin..margin + lateness(&emulated)).contains(&(delay[0] - delay[1])), "{emulated}");
    }
}

#[test]
fn quiet_a_tcp_flow_agrees_with_iperf3() {
    let _machine = quiet_machine();
    let link = "links: [{endpoints: [a, b], rate: 20mbit, delay: 5ms}]";
    let mut ours = Run::lab(&format!(
        "{link}\nduration: 12s\nflows: [{{name: f, from: a, to: b, kind: tcp, start: 2s}}]"
    ));
    let theirs = iperf3(&Run::lab(link).converged(), "--time 10");
    let ours = figure(&ours.wait().passed(), "f", "goodput_bps");
    println!("over 20 Mbit/s, our TCP flow got {ours:.0} bit/s and iperf3 {theirs:.0} bit/s");
    assert!((ours / theirs - 1.0).abs() < 0.05);
}

#[test]
fn slow_every_kind_of_flow_runs_in_both_families_and_feels_a_cut() {
    let _machine = shared_machine();
    let flows = ["udp, rate: 200kbit", "tcp", "ping"].into_iter().flat_map(|kind| {
        ["ipv4", "ipv6"].map(|family| {
            format!("  - {{name: {}-{family}, from: a, to: c, family: {family}, kind: {kind}}}\n", &kind[..3])
        })
    });
    let lab = format!(
        "duration: 14s
links: [{{endpoints: [a, b], delay: 20ms, rate: 10mbit}}, [b, c]]
events: [{{at: 6s, link: [b, c], state: cut}}, {{at: 9s, link: [b, c], state: up}}]
flows:\n{}",
        flows.collect::<String>()
    );
    let mut run = Run::lab(&lab);
    let report = run.wait().passed();
    assert_eq!(report["flows"].as_object().unwrap().len(), 6);
    for flow in report["flows"].as_object().unwrap().keys() {
        let round_trip = flow.starts_with("pin");
        assert!(
            figure(&report, flow, "goodput_bps") > 0.0 && figure(&report, flow, "outage_s") > 2.5,
            "{flow}: {report}"
        );
        assert!(figure(&report, flow, "delay_s") >= if round_trip { 0.04 } else { 0.02 }, "{flow}: {report}");
        assert_eq!(
            report["flows"][flow]["loss"].as_f64().map(|loss| (0.15..0.8).contains(&loss)),
            (!flow.starts_with("tcp")).then_some(true)
        );
    }
    let silent = run.event("flow", |event| {
        event["flow"] == 0 && event["t"].as_f64() > Some(7.0) && event["interval"]["goodput_bps"] == 0.0
    });
    assert_eq!(silent["interval"]["loss"], 1.0);
    // Megabytes of data crossed the links, and none of it is counted as control traffic.
    assert!(report["routing"]["control_bytes"].as_u64() < Some(30_000));
}

#[test]
fn packets_are_lost_unless_they_arrive_after_the_end() {
    let _machine = shared_machine();
    // Both links hold a second's packets, and one of them is cut.
    let lab = "
duration: 8s
routing: {protocol: babel, hello-interval: 10s}
nodes: {a: {routing: host}, b: , c: {routing: host}}
link-defaults: {delay: 1s}
links: [[a, b], [c, b]]
events: [{at: 5s, link: [a, b], set: {loss: 100%}}]
flows: [{name: cut, from: a, to: b, rate: 96kbit, start: 4s}, {name: whole, from: c, to: b, rate: 96kbit, start: 4s}]";
    for mut run in [Run::lab(lab), Run::simulation(lab, &[])] {
        let report = run.wait().passed();
        let count = |flow: &str, key: &str| report["flows"][flow]["packets"][key].as_u64().unwrap();
        assert!(figure(&report, "cut", "loss") > 0.65 && count("cut", "in_flight") == 0, "{report}");
        assert!(figure(&report, "whole", "loss") == 0.0 && count("whole", "in_flight") > 0, "{report}");
        assert_eq!(count("whole", "sent"), count("whole", "received") + count("whole", "in_flight"));
    }
}
