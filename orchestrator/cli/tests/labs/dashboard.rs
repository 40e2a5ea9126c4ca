//! The dashboard of a real lab, in a real browser.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::browser::{Browser, http};
use crate::support::{MESHBED, Run, corpus, eventually, shared_machine, until, whole_machine};

const DIAMOND: &str = "
name: <i>diamond</i>
nodes: {a: , b: , c: {label: <b>Tokyo</b>}, d: }
links:
  - {endpoints: [a, b], delay: 1ms}
  - {endpoints: [b, d], delay: 1ms}
  - {endpoints: [a, c], delay: 120ms, rate: 2mbit}
  - {endpoints: [c, d], delay: 120ms}
flows: [{name: <i>call</i>, from: b, to: d, rate: 100kbit}]
";

fn diamond() -> Run {
    // netem does not measure delay.
    Run::start(DIAMOND, &["run", "lab.yaml", "--listen", "127.0.0.1:0", "--engine", "builtin"], || {
        Command::new(MESHBED)
    })
}

/// Runs a real network until it converges, and checks what the page makes of it.
fn shows(file: &str, nodes: u64, links: u64) -> Option<(Run, Browser)> {
    let run = Run::file(&corpus::topology(file)?, &["--listen", "127.0.0.1:0"]).converged();
    let browser = Browser::open(&run.printed("dashboard: "));
    browser.wait_for("#health", "converged");
    assert_eq!((browser.count(".node"), browser.count(".link")), (nodes, links));
    assert_eq!(browser.errors(), json!([]));
    Some((run, browser))
}

#[test]
fn ninux_roma_converges_and_is_shown() {
    let _machine = whole_machine();
    if let Some((mut run, _browser)) = shows("ninux-roma.netjson.json", 147, 191) {
        let report = run.interrupt().passed();
        println!("Ninux Roma converged after {} s", report["timing"]["converged_s"]);
    }
}

#[test]
fn abilene_converges_and_is_shown() {
    let _machine = shared_machine();
    if let Some((run, browser)) = shows("Abilene.graphml", 11, 14) {
        browser.click(".node[data-id='0'] circle");
        browser.click(".node[data-id='3'] circle");
        browser.wait_for(".way", "New York → Chicago → Indianapolis → Kansas City → Denver → Seattle");
        run.sh("New York", "ping -c1 Seattle");
    }
}

#[test]
fn the_page_follows_the_path_and_compares_a_links_settings() {
    let _machine = shared_machine();
    let mut run = diamond();
    let browser = Browser::open(&run.printed("dashboard: "));
    browser.wait_for("#health", "converged");
    browser.click(".node[data-id='0'] circle");
    browser.click(".node[data-id='3'] circle");
    browser.wait_for(".way", "a → b → d");

    run.sh("a", "ip link set eth1 down");
    browser.wait_for(".way", "a → <b>Tokyo</b> → d");
    assert_eq!(browser.text(".link.route title"), "a – <b>Tokyo</b>|<b>Tokyo</b> – d");
    assert_eq!((browser.text("h1"), browser.count("b, i")), ("<i>diamond</i>".into(), 0));

    browser.click(".link[data-id='2'] .wire");
    let rows = ["delay\t120 ms\t12", "loss\t0%\t0% of ", "rate\t2 Mbit/s\t", "round trip\t240 ms\t24"];
    until("the link was measured", || rows.iter().all(|row| browser.text("#link table").contains(row)));
    until("the flow was measured", || browser.text("#flows table").contains("kbit/s"));
    assert_eq!((browser.text("#flows th"), browser.errors()), ("<i>call</i>".into(), json!([])));

    run.interrupt().passed();
    browser.wait_for("#health", "run finished");
}

#[test]
fn the_api_serves_the_state_and_refuses_other_sites() {
    let _machine = shared_machine();
    let run = diamond().converged();
    let url = run.printed("dashboard: ");
    let get = |route: &str| http().get(format!("{}api/v1/{route}", url.split_once('?').unwrap().0));
    let json = |route: &str| get(route).call().unwrap().body_mut().read_json::<Value>().unwrap();

    let state = json("state");
    assert_eq!([&state["format"], &state["lab"]["nodes"][2]["name"]], [&json!(1), &json!("c")]);
    eventually("the near path was taken", || {
        (json("path?from=d&to=a")["ipv4"]["nodes"] == json!([3, 1, 0])).then_some(())
    });
    assert_eq!(get("path?from=a&to=z").call().unwrap().status(), 404);
    assert_eq!(get("state").header("host", "evil.example").call().unwrap().status(), 403);
    assert_eq!(get("events").header("origin", "http://evil.example").call().unwrap().status(), 403);
}
