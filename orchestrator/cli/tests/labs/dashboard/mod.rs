//! The dashboard of a real lab, in a real browser.

mod access;
mod benchmarks;
mod page;
mod replay;
mod steering;

use serde_json::json;

use self::page::Page;
use crate::support::api::{Api, live};
use crate::support::{Run, corpus, shared_machine, until, whole_machine};

const DIAMOND: &str = "
name: diamond
routing: {protocol: babel, hello-interval: 1s}
nodes: {a: , b: , c: {label: Tokyo}, d: }
links:
  - {endpoints: [a, b], delay: 1ms}
  - {endpoints: [b, d], delay: 1ms}
  - {endpoints: [a, c], delay: 120ms, rate: 2mbit}
  - {endpoints: [c, d], delay: 120ms}
";

/// Runs a real network until it converges, and checks what the page makes of it.
fn shows(file: &str, nodes: u64, links: u64) -> Option<(Run, Page)> {
    let run = Run::file(&corpus::topology(file)?, &["--listen", "127.0.0.1:0"]).converged();
    let page = Page::of(&run);
    page.wait_for("#health", "converged");
    assert_eq!(page.eval("return [map.pixels.length, map.scene.wires.length]"), json!([nodes, links]));
    assert_eq!(page.errors(), json!([]));
    Some((run, page))
}

#[test]
fn alone_ninux_roma_converges_and_is_shown() {
    let _machine = whole_machine();
    if let Some((mut run, _page)) = shows("ninux-roma.netjson.json", 147, 191) {
        let report = run.interrupt().passed();
        println!("Ninux Roma converged after {} s", report["timing"]["converged_s"]);
    }
}

#[test]
fn slow_abilene_converges_and_is_searched_by_keyboard() {
    let _machine = shared_machine();
    if let Some((run, page)) = shows("Abilene.graphml", 11, 14) {
        page.keys("/new y\nseattle\n");
        page.wait_for(
            "#path .there .way",
            "New York → Chicago → Indianapolis → Kansas City → Denver → Seattle",
        );
        run.sh("New York", "ping -c1 Seattle");
        page.keys("Atlantis\n");
        page.wait_for("#notice", "No node matches “Atlantis”.");
    }
}

#[test]
fn slow_the_page_follows_the_path_and_compares_a_links_settings() {
    let _machine = shared_machine();
    let mut run = live(DIAMOND);
    let page = Page::of(&run);
    page.click_node(0);
    page.click_node(3);
    page.wait_for("#path .way", "a → b → d|d → b → a");

    run.sh("a", "ip link set eth1 down");
    page.wait_for("#path .there .way", "a → Tokyo → d");
    page.wait_until("#path .there table", "→ Tokyo\t406\t");

    page.click_link(0, 2);
    for row in ["delay\t120 ms\t", "loss\t0%\t0%\t", "rate\t2 Mbit/s\t", "round trip\t240 ms\t24"] {
        page.wait_until("#link .there table", row);
    }
    page.wait_until("#link figcaption", "Round trip: smoothed");
    let series = Api::of(&run).json("series?link=2");
    for column in ["forward.rtt_s", "reverse.rtt_sample_s"] {
        let mut values =
            series["columns"][column].as_array().unwrap().iter().filter_map(|value| value.as_f64());
        assert!(values.any(|rtt| (0.24..0.3).contains(&rtt)), "{series}");
    }
    assert_eq!(page.errors(), json!([]));

    run.interrupt().passed();
    page.wait_for("#health", "run finished");
}

#[test]
fn slow_loops_and_black_holes_are_placed() {
    let _machine = shared_machine();
    let run = live("routing: none\nlinks: [[a, b], [b, c], [c, d]]");
    let page = Page::of(&run);
    // Packets for d go from a into a circle of b and c. Those for a get no further than c.
    run.sh("a", "ip route add 10.0.0.4 dev eth1");
    run.sh("b", "ip route add 10.0.0.4 dev eth2");
    run.sh("c", "ip route add 10.0.0.4 dev eth1");
    page.wait_for("#faults p", "Loop at b, c");
    run.sh("c", "ip route del 10.0.0.4 dev eth1");
    page.wait_for("#faults p", "Black hole at c");
    assert_eq!(
        page.eval("return map.scene.dots.map((dot) => dot.trouble)"),
        json!(["", "", "black hole", ""])
    );
}

#[test]
fn slow_a_node_shows_its_view_its_queues_and_how_it_splits_a_flow() {
    let _machine = shared_machine();
    let run = live(
        "routing: {protocol: olsrv2, backpressure: true, hello-interval: 1s, tc-interval: 1s, advertise: all}
link-defaults: {rate: 1mbit}
links: [[a, b], [b, d], [a, c], [c, d]]
flows: [{from: a, to: d, rate: 2500kbit}]",
    );
    let page = Page::of(&run);
    until("each way has a good share", || {
        let shares =
            page.eval("return map.scene.arrows.filter((one) => one.from === 0).map((one) => one.share)");
        shares
            .as_array()
            .unwrap()
            .iter()
            .filter(|share| (0.2..0.8).contains(&share.as_f64().unwrap()))
            .count()
            == 2
    });
    page.wait_until("#path .there", "backpressure\tshare");

    page.click_node(0);
    page.wait_until("#node", "packets\turgency\tshare");
    page.click("[data-overlay]");
    page.wait_for("#node .key", "4 links known|0 believed but dead|0 unknown");
    page.click("[data-key=Routes] summary");
    page.wait_until("[data-key=Routes]", "b\tb\t1");
    page.click_link(0, 1);
    page.wait_until("#link .there table", "DAT window");
    page.wait_until("#link .there table", "\t1 Mbit/s\n");
    assert_eq!(page.errors(), json!([]));
}

#[test]
fn slow_radios_that_hear_each_other_are_drawn_and_so_is_their_range() {
    let _machine = shared_machine();
    let run = live(
        "nodes: {a: {position: [0, 0]}, b: {position: [100, 0]}, c: {position: [5000, 0]}}
channels: {air: }
events: [{at: 2s, node: c, move: [200, 0], speed: 1000m/s}]",
    );
    let page = Page::of(&run);
    page.wait_until("#size", "3 nodes · 3 radios");
    until("both hops were drawn", || {
        page.eval("return map.scene.wires.map(({ends}) => ends)") == json!([[0, 1], [1, 2]])
    });
    page.click_link(0, 1);
    page.wait_until("#link .there table", "rate\t18 Mbit/s");
    let range = page.eval("return (await import('/page/state.js')).range(map.view.state, 0)");
    assert!((160.0..190.0).contains(&range.as_f64().unwrap()), "{range}");
}
