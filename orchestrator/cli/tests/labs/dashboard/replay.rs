//! Going back in time, in a live run and in a recording.

use std::fs;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::DIAMOND;
use super::page::Page;
use crate::support::api::{Api, live, view};
use crate::support::{MESHBED, Run, eventually, shared_machine, signal, succeed, text, until};

/// The time, and all that the page says of the lab then: in words, on the map, and in the state behind both.
const SHOWN: &str = "
    const texts = '#health, #clock, #path .direction, #link table, #flows td:not(:last-child), #expectations, #history';
    const {points, wires, arrows} = map.scene;
    const {t, nodes, links, flows} = map.view.state;
    const words = [...document.querySelectorAll(texts)].map((element) => element.innerText);
    const measured = links.map(({state, forward, reverse, measured}) => [state, forward, reverse, measured]);
    const believed = nodes.map(({state, links}) => [state, links]);
    return {t, drawn: Number(document.getElementById('clock').dataset.t), words, points, wires, arrows, believed, measured, flows}";

/// What the live page shows at a moment when it has caught up with the lab.
fn settled(page: &Page, api: &Api, way: &str) -> Value {
    eventually("the page had caught up", || {
        let shown = page.eval(SHOWN);
        let is_current =
            page.text("#path .way") == way && api.json("state")["t"].as_f64() == shown["drawn"].as_f64();
        let converged = shown["words"][0] == "converged" && shown["t"] == shown["drawn"];
        (is_current && converged && page.eval(SHOWN) == shown).then_some(shown)
    })
}

fn goes_back_to(page: &Page, moment: &Value) {
    page.scrub(moment["t"].as_f64().unwrap());
    // The path is asked for once the state has come.
    until("the path was that of the time", || page.eval(SHOWN)["arrows"] == moment["arrows"]);
    assert_eq!(&page.eval(SHOWN), moment);
}

#[test]
fn slow_replay_shows_what_the_live_page_showed() {
    let _machine = shared_machine();
    let rest = "flows: [{from: a, to: d, rate: 100kbit}]\nexpect: [{by: 1h, path: [a, c, d]}]";
    let mut run = live(&format!("{DIAMOND}{rest}"));
    let (page, api) = (Page::of(&run), Api::of(&run));
    page.click_link(0, 1);
    page.wait_until("#link table", "round trip");
    let before = settled(&page, &api, "a → b → d|d → b → a");
    assert_eq!(api.act("{link: [a, b], state: cut, set: {delay: 7ms}}").0, 204);
    let after = settled(&page, &api, "a → Tokyo → d|d → Tokyo → a");
    assert_eq!(api.act("{node: c, state: kill}").0, 204);
    page.wait_until("#history", "node c: kill");

    goes_back_to(&page, &before);
    page.wait_until("#link .steering", "This is the past");
    page.click("#live");
    page.wait_until("#history", "node c: kill");
    run.interrupt().passed();

    // The page finds the replay at its old address by itself.
    let replay = view(&run, api.origin.strip_prefix("http://").unwrap());
    page.wait_until("#size", "replay");
    page.click_link(0, 1);
    for moment in [&after, &before, &after] {
        goes_back_to(&page, moment);
    }
    assert_eq!(Api::of(&replay).act("{node: a, state: kill}").0, 409);
}

#[test]
fn slow_a_simulation_is_played_paused_and_sped_up() {
    let _machine = shared_machine();
    let mut run = Run::simulation(
        &format!("{DIAMOND}events: [{{at: 9min, node: b, state: kill}}]"),
        &["--duration", "10min"],
    );
    run.wait().passed();
    let replay = view(&run, "127.0.0.1:0");
    let page = Page::of(&replay);
    page.wait_until("#size", "replay of a simulation");
    until("it played from the start", || (0.5..300.0).contains(&page.time()));
    page.click("#play");
    page.wait_for("#play", "Play");
    page.click("#scrubber");
    until("the scrubber's middle was shown", || (page.time() - 300.0).abs() < 2.0);
    assert_eq!(page.count("#history td"), 0);

    // At its own pace, this would take longer than any wait does.
    page.eval("document.getElementById('speed').focus()");
    page.keys("6");
    page.click("#play");
    page.wait_for("#health", "run finished");
    page.wait_until("#history", "node b: kill");
    assert_eq!((page.time(), page.errors()), (600.0, json!([])));
}

#[test]
fn a_damaged_recording_is_refused_and_one_that_was_cut_short_is_shown() {
    let mut run = Run::simulation(DIAMOND, &["--duration", "5s"]);
    run.wait().passed();
    let (path, whole) = (run.path("out/events.jsonl"), run.read("out/events.jsonl"));
    let (start, rest) = whole.split_once('\n').unwrap();
    for (damaged, explanation) in [
        (String::new(), "holds no event"),
        (rest.into(), "begins with a `start` event"),
        (format!("{start}\nnonsense\n{rest}"), "line 2 is not an event"),
        (whole.replacen(r#""format":1"#, r#""format":2"#, 1), "format 2 is newer"),
        (whole.replacen(r#""ends":[0,1]"#, r#""ends":[0,9]"#, 1), "something that it lacks"),
    ] {
        fs::write(&path, damaged).unwrap();
        let output = Command::new(MESHBED).arg("view").arg(run.path("out")).output().unwrap();
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(explanation), "{output:?}");
    }

    fs::write(
        &path,
        format!("{start}\n{{\"t\":0.0,\"type\":\"of_the_future\"}}\n{}", &rest[..rest.len() - 20]),
    )
    .unwrap();
    let replay = view(&run, "127.0.0.1:0");
    let state = Api::of(&replay).json("state");
    assert_eq!([&state["reachability"]["delivered"], &state["end"]], [&json!(12), &Value::Null]);
    assert!(replay.read("output").contains("the recording has no end"));
}

#[test]
fn a_run_that_was_killed_replays_up_to_the_kill() {
    let _machine = shared_machine();
    let mut run = Run::lab(DIAMOND).converged();
    succeed(&mut run.about("link a b --loss 20%"));
    let last_seen = run.event("link", |event| event["forward"]["loss"] == 0.2);
    signal(run.pid(), Signal::SIGKILL);
    assert_eq!(run.wait().report, Value::Null);

    let replay = view(&run, "127.0.0.1:0");
    let state = Api::of(&replay).json("state");
    assert!(state["t"].as_f64() >= last_seen["t"].as_f64() && state["converged_s"].is_number(), "{state}");
    assert_eq!([&state["links"][0]["forward"]["loss"], &state["end"]], [&json!(0.2), &Value::Null]);
    assert!(replay.read("output").contains("the run was killed"));
}
