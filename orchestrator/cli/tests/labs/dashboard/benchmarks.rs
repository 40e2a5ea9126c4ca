//! How fast and how small the dashboard is. `docs/dashboard.md` has the command and the figures.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};

use meshbed_dashboard::Dashboard;
use serde_json::{Value, json};

use super::page::Page;
use crate::support::api::{Api, live, view};
use crate::support::{Run, until, whole_machine};

#[test]
#[ignore = "a benchmark"]
fn alone_a_change_reaches_the_page_of_100_nodes() {
    let _machine = whole_machine();
    let run = live("generate: {grid: [10, 10]}\nflows: [{from: n1, to: n100, rate: 100kbit}]").converged();
    let script = "
        const {act} = await import('/page/api.js');
        const frame = () => new Promise(requestAnimationFrame);
        const times = [];
        for (let round = 0; round < 60; round++) {
            const [id, state] = [6 * (round >> 1), round % 2 ? 'up' : 'down'];
            const {lab} = map.view.state;
            await new Promise((resolve) => setTimeout(resolve, 330));
            const began = performance.now();
            await act({link: lab.links[id].ends.map((node) => lab.nodes[node].name), state});
            while (map.scene.wires[id].dead !== (state === 'down')) await frame();
            await frame();
            times.push(performance.now() - began);
        }
        return times.sort((a, b) => a - b).map(Math.round)";
    let times = Page::of(&run).eval(script);
    println!("from request to painted frame: median {} ms, worst {} ms of 60", times[30], times[59]);
    assert!(times[59].as_u64().unwrap() <= 250, "{times}");
}

#[test]
#[ignore = "a benchmark"]
fn alone_a_lab_of_1000_nodes_pans() {
    let _machine = whole_machine();
    let lab = "generate: {grid: [25, 40]}\nduration: 2s\nlink-defaults: {loss: 1%, reverse: {loss: 6%}}";
    let mut run = Run::simulation(lab, &[]);
    run.wait().passed();
    let replay = view(&run, "127.0.0.1:0");
    let page = Page::of(&replay);
    page.wait_for("#health", "run finished");
    let script = "
        const began = performance.now();
        for (let frame = 0; frame < 300; frame++) {
            const key = frame % 4 < 2 ? 'ArrowLeft' : 'ArrowRight';
            map.canvas.dispatchEvent(new KeyboardEvent('keydown', {key, bubbles: true}));
            await new Promise(requestAnimationFrame);
        }
        return Math.round(300_000 / (performance.now() - began))";
    // Coloured by loss, each of these links is two lines.
    let rates = [("2", "all in view"), ("+++", "zoomed in, with names")].map(|(keys, what)| {
        page.keys(keys);
        let rate = page.eval(script).as_u64().unwrap();
        println!("{what}: {rate} frames a second");
        rate
    });
    assert!(rates.iter().all(|&rate| rate >= 30));
}

/// The server runs in this process, and is given the recording as fast as the page follows.
#[test]
#[ignore = "a benchmark"]
fn alone_an_hour_does_not_grow_the_page_or_the_server() {
    let _machine = whole_machine();
    let mut run = Run::simulation(
        &crate::support::example("mobile-mesh"),
        &["--duration", "1h", "--set", "expect=[]", "--set", "routing.hello-interval=4s"],
    );
    run.wait().passed();
    let dashboard = Dashboard::start(Some(([127, 0, 0, 1], 0).into())).unwrap();
    let (mut show, api) = (dashboard.watch().unwrap(), Api::at(dashboard.url()));
    let mut lines =
        BufReader::new(File::open(run.path("out/events.jsonl")).unwrap()).lines().map(Result::unwrap);
    let mut play_to = |time: f64| {
        lines.by_ref().any(|line| {
            show(format!("{line}\n").as_bytes());
            let event: Value = serde_json::from_str(&line).unwrap();
            event["t"].as_f64() >= Some(time) && event["type"] != "routes"
        })
    };
    play_to(0.0);
    let page = Page::open(dashboard.url());
    page.eval("document.querySelector('[data-nodes]').click()");

    let mut sizes = Vec::new();
    for second in (10..=3600).step_by(10) {
        play_to(second.into());
        until("the page had caught up", || page.time() >= second.into());
        if second % 600 == 0 {
            api.json(&format!("state?at={}", second - 5));
            api.json("series?link=0");
            page.devtools("HeapProfiler.collectGarbage");
            let heap = page.devtools("Runtime.getHeapUsage")["usedSize"].as_f64().unwrap() / 1e6;
            let status = fs::read_to_string("/proc/self/status").unwrap();
            let kilobytes = status.split_once("RssAnon:").unwrap().1.split_whitespace().next().unwrap();
            let server = kilobytes.parse::<f64>().unwrap() * 1024.0 / 1e6;
            println!(
                "{} min: page {heap:.1} MB and {} elements, server {server:.1} MB",
                second / 60,
                page.count("*")
            );
            sizes.push([heap, server]);
        }
    }
    println!("recording: {} MB", run.path("out/events.jsonl").metadata().unwrap().len() / 1_000_000);
    assert!((0..2).all(|side| sizes[5][side] < 1.25 * sizes[2][side]), "{sizes:?}");
    assert_eq!(page.errors(), json!([]));
}
