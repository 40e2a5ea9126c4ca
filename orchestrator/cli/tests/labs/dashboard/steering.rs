//! Changing a lab from its dashboard.

use std::process::Command;

use serde_json::{Value, json};

use super::DIAMOND;
use super::page::Page;
use crate::support::api::{Api, live};
use crate::support::{MESHBED, Run, shared_machine, succeed, until};

/// Two ways from a to d, and a radio r that hears only d.
const LAB: &str = "
name: steered
routing: {protocol: babel, hello-interval: 500ms}
nodes:
  a: {position: [0, 0]}
  b: {position: [300, 150]}
  c: {position: [300, -150]}
  d: {position: [600, 0]}
  r: {position: [600, 100]}
channels: {air: {nodes: [d, r]}}
links: [[a, b], [b, d], {endpoints: [a, c], delay: 60ms}, [c, d]]
";
const BY_B: &str = "ip route get 10.0.0.4 | grep -q eth1";
const BY_C: &str = "ip route get 10.0.0.4 | grep -q eth2";

fn is_out_of_range(event: &Value) -> bool {
    event["links"] == json!([{"link": 4, "forward": null, "reverse": null}])
}

#[test]
fn slow_a_cut_and_a_drag_by_mouse_change_the_lab_and_the_saved_file_repeats_them() {
    let _machine = shared_machine();
    let mut run = live(LAB);
    let page = Page::of(&run);
    page.click_node(0);
    page.click_node(3);
    page.wait_for("#path .there .way", "a → b → d");
    run.until("a", &format!("{BY_B} && ping -c1 -W1 r"));
    until("the path was drawn by b", || page.shows_hop(0, 1) && !page.shows_hop(0, 2));

    page.click_link(0, 1);
    page.click("#link [name=cut]");
    run.until("a", BY_C);
    page.wait_for("#path .there .way", "a → c → d");
    until("the path was drawn by c", || {
        page.shows_hop(0, 2) && page.shows_hop(2, 3) && !page.shows_hop(0, 1)
    });

    let is_radio_drawn = || page.eval("return map.scene.wires.some(({id}) => id === 4)") == true;
    assert!(is_radio_drawn());
    let ([x, y], [far, _]) = (page.place(4), page.place(0));
    page.mouse(&[[x, y], [x - 50.0, y], [far, y]]);
    let moved = run.event("positions", |event| event["nodes"][0][0] == 4);
    assert!(moved["nodes"][0][1][0].as_f64().unwrap().abs() < 5.0, "{moved}");
    run.event("radio", is_out_of_range);
    until("the radio link was gone from the map", || !is_radio_drawn());
    assert!(!run.exec("r", "ping -c1 -W1 d").status.success());

    page.click("#save");
    let saved = page.download("steered.yaml");
    assert_eq!(page.errors(), json!([]));
    let first = run.interrupt().passed();
    assert_eq!(std::fs::read_to_string(&saved).unwrap(), run.read("out/steered.yaml"));

    let mut again = Run::file(&saved, &["--no-dashboard"]);
    assert_eq!(again.event("positions", |_| true)["nodes"], moved["nodes"]);
    again.event("radio", is_out_of_range);
    again.until("a", BY_C);
    assert!(!again.exec("r", "ping -c1 -W1 d").status.success());
    let second = again.interrupt().passed();
    assert_eq!(second["events"][0]["description"], "link a - b: cut");
    for (first, second) in [0, 1].map(|index| (&first["events"][index], &second["events"][index])) {
        assert_eq!(first["description"], second["description"]);
        // A loaded machine can be late, but never early.
        assert!(second["at_s"].as_f64() >= first["at_s"].as_f64(), "{first} {second}");
    }
}

#[test]
fn slow_links_nodes_flows_and_captures_are_worked_from_the_page() {
    let _machine = shared_machine();
    let mut run = live(DIAMOND);
    let page = Page::of(&run);
    page.click_node(0);
    page.click_node(1);
    page.wait_for("#path .there .way", "a → b");
    page.click("#path input[name=rate]");
    page.keys("200kbit\n");
    run.event("flow", |event| event["total"]["received_bytes"].as_u64() > Some(0));
    page.wait_until("#flows table", "kbit/s");

    page.click_link(0, 1);
    page.click("#link .there [name=capture]");
    page.click("#link input[name=delay]");
    page.keys("5 parsecs\n");
    page.wait_until("#notice", "`parsecs` is not a unit of time");
    page.keys(&format!("{}ms\n", "\u{e003}".repeat(" parsecs".len())));
    run.event("link", |event| event["forward"]["delay_s"] == 0.005);
    let mut tshark = Command::new("tshark");
    tshark
        .arg("-r")
        .arg(page.download("a-eth1.pcapng"))
        .args(["-Y", "ip.dst == 10.0.0.2 && udp.length == 1208"]);
    assert!(succeed(&mut tshark).lines().count() > 10);

    page.click("#flows [name=stop]");
    page.wait_until("#flows table", "ended");
    run.event("traffic", |event| {
        let quiet =
            |link: &Value| link["link"] == 0 && link["forward"]["throughput_bps"].as_u64() < Some(20_000);
        event["links"].as_array().unwrap().iter().any(quiet)
            && event["t"].as_f64()
                > run.event("flow_set", |set| !set["settings"]["stop_s"].is_null())["t"].as_f64()
    });

    page.click_node(3);
    page.click("#node [name=kill]");
    run.event("node", |event| event["node"] == 3 && event["state"] == "killed");
    page.click("#node [name=start]");
    run.event("node", |event| event["node"] == 3 && event["state"] == "running");

    let report = run.interrupt().passed();
    let done: Vec<_> =
        report["events"].as_array().unwrap().iter().map(|event| &event["description"]).collect();
    assert_eq!(
        done,
        ["flow a-b: start", "link a - b: delay 5ms", "flow a-b: stop", "node d: kill", "node d: start"]
    );
    assert!(report["flows"]["a-b"]["goodput_bps"].as_f64() > Some(50_000.0), "{report}");
    let plan = succeed(Command::new(MESHBED).args(["check", "--json"]).arg(run.path("out/steered.yaml")));
    let plan: Value = serde_json::from_str(&plan).unwrap();
    assert_eq!((&plan["flows"][0]["rate"], plan["flows"][0]["stop"].is_string()), (&json!("200kbit"), true));
}

#[test]
fn a_bad_action_is_explained_and_changes_nothing() {
    let _machine = shared_machine();
    let mut run = live("nodes: {a: {position: [0, 0]}, b: {position: [5000, 0]}}\nchannels: {air: {}}");
    let api = Api::of(&run);
    for (action, explanation) in [
        ("{node: a, run: touch ran}", "`run`"),
        ("{node: a, RUN: touch ran, state: kill}", "`RUN`"),
        ("{node: a, <<: {run: touch ran}}", "`run`"),
        ("{node: z, state: kill}", "unknown node `z`"),
        ("{node: a, move: [4990, 0]}", "`a` would hear `b` there"),
        ("{flow: call, state: stop}", "unknown flow `call`"),
        ("{flow: {from: a, to: a}}", "two different nodes"),
        ("{flow: {from: a, to: b, start: 5s}}", "starts now"),
        ("{", ""),
        ("", ""),
    ] {
        let (status, text) = api.act(action);
        assert!(status == 400 && text.contains(explanation) && text.len() > 5, "{action}: {status} {text}");
    }
    assert_eq!(run.interrupt().passed()["events"], json!([]));
    assert!(!run.path("ran").exists() && !run.path("out/steered.yaml").exists());
}

#[test]
fn a_tcp_flow_starts_and_stops() {
    let _machine = shared_machine();
    let run = live("links: [{endpoints: [a, b], rate: 5mbit}]").converged();
    let api = Api::of(&run);
    assert_eq!(api.act(r#"{"flow": {"name": "bulk", "from": "a", "to": "b", "kind": "tcp"}}"#).0, 204);
    run.event("flow", |event| event["total"]["received_bytes"].as_u64() > Some(0));
    assert_eq!(api.act(r#"{"flow": "bulk", "state": "stop"}"#).0, 204);
    run.until("a", "test -z \"$(ss -Htn)\"");
    assert_eq!(api.act(r#"{"flow": "bulk", "state": "stop"}"#), (400, "this flow is not running\n".into()));
}
