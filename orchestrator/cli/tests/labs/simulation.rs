//! `meshbed sim`, and the reports that it shares with `run`.

use std::fs;

use serde_json::json;

use crate::support::browser::Browser;
use crate::support::{Run, TOPOLOGIES, example, shared_machine};

#[test]
fn one_seed_gives_the_same_bytes_and_another_does_not() {
    let [first, again, other] = ["1", "1", "2"].map(|seed| {
        let mut run = Run::simulation(&example("churn"), &["--seed", seed]);
        run.wait().passed();
        ["events.jsonl", "report.json", "report.html"].map(|file| run.read(&format!("out/{file}")))
    });
    assert!(first == again);
    assert!(first[0].lines().skip(1).ne(other[0].lines().skip(1)));
}

#[test]
fn every_example_passes_in_virtual_time() {
    for file in fs::read_dir(TOPOLOGIES).unwrap() {
        Run::simulation(&fs::read_to_string(file.unwrap().path()).unwrap(), &["--skip-unsupported"])
            .wait()
            .passed();
    }
}

#[test]
fn what_cannot_be_simulated_is_refused_by_name_or_listed() {
    let lab = "
duration: 10s
nodes: {a: , b: , c: {routing: bird}}
links: [[a, b], [b, c]]
flows: [{name: bulk, from: a, to: b, kind: tcp}, {name: call, from: a, to: b, start: 2s}]
events: [{at: 1s, node: a, run: date}]
expect: [{flow: bulk, goodput: {min: 1mbit}}, {flow: call, loss: {max: 0%}}]
";
    let skipped = [
        "the daemon `bird` on c",
        "the TCP flow `bulk`",
        "the event: node a: run `date`",
        "the expectation: flow bulk: goodput at least 1mbit",
    ];
    let mut run = Run::simulation(lab, &[]);
    let refused = run.wait();
    assert!(
        refused.code == Some(2) && skipped.iter().all(|what| refused.output.contains(what)),
        "{}",
        refused.output
    );
    assert!(!run.path("out").exists());

    let report = Run::simulation(lab, &["--skip-unsupported"]).wait().passed();
    assert_eq!(
        (&report["skipped"], &report["expectations"][0]["seen"]),
        (&json!(skipped), &json!("loss 0%"))
    );
    assert!(Run::simulation("links: [[a, b]]", &[]).wait().output.contains("--duration"));
}

#[test]
fn a_figure_out_of_bounds_or_missing_fails() {
    let lab = "
duration: 20s
links: [{endpoints: [a, b], delay: 10ms, rate: 1mbit}]
flows: [{name: f, from: a, to: b, rate: 500kbit, size: 1208, pattern: on-off, start: 10s}]
expect:
  - {flow: f, goodput: {min: 245kbit, max: 255kbit}, delay-p99: {min: 19.9ms, max: 20.9ms}, reordering: {max: 0%}}
  - {converged: {max: 1s}, stretch: {max: 1}, control-bytes: {min: 1kB}}
  - {flow: f, delay: {max: 15ms}}
  - {repair: {max: 1s}}
";
    let finished = Run::simulation(lab, &[]).wait();
    let verdicts = finished.report["expectations"].as_array().unwrap();
    assert_eq!(
        verdicts.iter().map(|verdict| &verdict["passed"]).collect::<Vec<_>>(),
        [true, true, false, false],
        "{}",
        finished.output
    );
    assert_eq!([&verdicts[2]["seen"], &verdicts[3]["seen"]], ["delay 20 ms", "no figure for repair"]);
    assert_eq!(finished.code, Some(1));
}

#[test]
fn figures_hold_at_the_edges_of_a_run() {
    let lab = "
duration: 30s
links: [{endpoints: [a, b], rate: 1mbit}, [b, c]]
flows: [{name: flood, from: a, to: b, rate: 3mbit, start: 5s, stop: 7s}, {name: never, from: a, to: b, start: 30s}]
events:
  - {at: 0s, node: b, state: kill}
  - {at: 2s, node: b, state: start}
  - {at: 20s, node: b, state: stop}
  - {at: 20s, node: b, state: start}
";
    let report = Run::simulation(lab, &[]).wait().passed();
    // The queue drains after the stop, and the link is still no faster than 1200 of every 1242 bytes.
    assert!(
        report["flows"]["flood"]["goodput_bps"]
            .as_f64()
            .is_some_and(|rate| (rate / 966_184.0 - 1.0).abs() < 0.01),
        "{report}"
    );
    assert_eq!(report["flows"].get("never"), None);
    assert!(report["timing"]["converged_s"].as_f64() > Some(2.0));
    assert!(report["events"][3]["repair_s"].as_f64() > Some(0.0));
}

#[test]
fn nodes_and_links_fail_as_they_do_for_real() {
    let lab = "
duration: 200s
generate: {ring: 4}
events:
  - {at: 10s, node: n1, state: stop}
  - {at: 20s, node: n1, state: start}
  - {at: 30s, link: [n1, n2], state: down}
  - {at: 40s, link: [n1, n2], state: up}
  - {at: 100s, partition: [n1]}
  - {at: 190s, partition: [n1], state: up}
expect: [{at: 39s, path: [n1, n4, n3, n2]}, {at: 99s, path: [n1, n2]}, {at: 189s, converged: true}, {converged: true}]
";
    let mut run = Run::simulation(lab, &[]);
    let report = run.wait().passed();
    // Each of these is announced, so none has to wait for hellos to be missed.
    assert!(
        (0..4).all(|event| report["events"][event]["repair_s"].as_f64().is_some_and(|time| time < 1.5)),
        "{report}"
    );
    assert_eq!(run.event("reachability", |event| event["t"] == 100.0)["pairs"], 6);
}

#[test]
fn slow_the_reports_show_the_run_and_keep_names_as_text() {
    let _machine = shared_machine();
    let name = "=<script>alert(\"&\")</script>";
    let lab = format!(
        "name: '{name}'
duration: 30s
nodes: {{a: {{label: '{name}'}}, b: }}
links: [[a, b]]
flows: [{{name: '{name}', from: a, to: b}}]
events: [{{at: 10s, link: [a, b], state: cut}}]
expect: [{{at: 5s, converged: true}}, {{flow: '{name}', loss: {{max: 1%}}}}, {{node: a, run: \"echo \\e\"}}]"
    );
    let mut run = Run::simulation(&lab, &["--skip-unsupported"]);
    assert_eq!(run.wait().code, Some(1));

    let page = Browser::open(&format!("file://{}", run.path("out/report.html").display()));
    assert_eq!((page.text("h1"), page.text("h3")), (format!("{name} failed"), name.into()));
    assert_eq!((page.text("td.good, td.bad"), page.text(".map text")), ("✓|✗".into(), format!("{name}|b")));
    assert_eq!([page.count(".plots svg"), page.count("script, [src], [href]")], [5, 0]);
    assert_eq!(page.errors(), json!([]));

    let xml = run.read("out/junit.xml");
    let junit = roxmltree::Document::parse(&xml).unwrap();
    let all = |tag: &'static str| junit.descendants().filter(move |node| node.has_tag_name(tag));
    assert_eq!(["testcase", "failure", "skipped", "error"].map(|tag| all(tag).count()), [4, 1, 1, 0]);
    assert_eq!(all("testsuite").next().unwrap().attribute("name"), Some(name));
}
