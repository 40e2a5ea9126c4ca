//! What each command prints, and its exit status.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{MESHBED, Run, TOPOLOGIES, shared_machine, succeed, text};

/// The exit status and standard error.
fn refused(arguments: &[&str]) -> (i32, String) {
    let output = Command::new(MESHBED).args(arguments).current_dir(TOPOLOGIES).output().unwrap();
    (output.status.code().unwrap(), text(&output.stderr))
}

#[test]
fn check_prints_the_resolved_plan() {
    let check = |flags: &[&str]| {
        succeed(Command::new(MESHBED).current_dir(TOPOLOGIES).args(flags).arg("paris-tokyo.yaml"))
    };
    let plan: Value =
        serde_json::from_str(&check(&["check", "--json", "--seed", "7", "--set", "links.0.delay=3ms"]))
            .unwrap();
    assert_eq!(
        [&plan["format"], &plan["seed"], &plan["links"][0]["reverse"]["delay_s"]],
        [&json!(1), &json!(7), &json!(0.003)]
    );
    assert!(check(&["validate"]).contains("b:eth2  d:eth1  delay 1ms, rate 20mbit\n"));
}

#[test]
fn a_mistake_exits_2_and_builds_nothing() {
    let mut run = Run::lab("nodes: [paris, tokyo]\nlinks:\n  - {endpoints: [paris, tokio]}\n");
    let finished = run.wait();
    let expected = "\
error: lab.yaml:3:25: unknown node `tokio`; did you mean `tokyo`?
    3 |   - {endpoints: [paris, tokio]}
      |                         ^
";
    assert_eq!((finished.code, &*finished.output), (Some(2), expected));
    assert!(!run.path("out").exists());
    assert_eq!(
        refused(&["run", "grid.yaml", "--duration", "5"]),
        (2, "error: --duration 5: duration: `5` needs a unit: 5ms or 5s?\n".into())
    );
}

#[test]
fn exec_runs_inside_the_node_and_returns_its_status() {
    let _machine = shared_machine();
    let run = Run::lab("links: [[Köln, b], [Köln, c]]");
    assert_eq!(run.sh("Köln", "hostname; ls /sys/class/net | grep eth"), "Köln\neth1\neth2\n");
    assert_eq!(
        run.sh("b", "getent ahostsv4 c | head -1 | cut -d' ' -f1; pwd"),
        format!("10.0.0.3\n{}\n", run.folder.path().display())
    );
    assert_eq!(run.exec("b", "exit 42").status.code(), Some(42));
    assert_eq!(run.exec("b", "kill -TERM $$").status.code(), Some(128 + 15));

    let name = run.name();
    assert_eq!(refused(&["exec", &name, "b", "--", "no-such-program"]).0, 127);
    assert_eq!(
        refused(&["exec", &name, "Koln"]),
        (2, format!("error: `{name}` has no node `Koln`; did you mean `Köln`?\n"))
    );
    assert!(
        matches!(refused(&["exec", "no-such-lab", "b"]), (2, message) if message.contains("no running lab"))
    );
}

#[test]
fn demo_runs_until_it_is_interrupted_and_leaves_its_files() {
    let _machine = shared_machine();
    let mut run = Run::start("", &["demo"], || Command::new(MESHBED)).converged();
    assert!(run.printed("dashboard: ").starts_with("http://127.0.0.1:"));
    let report = run.interrupt().passed();
    let has_netem = succeed(Command::new(MESHBED).arg("doctor")).contains("✓ netem");
    assert_eq!(
        [&report["format"], &report["engine"], &report["ending"]],
        [&json!(1), &json!(if has_netem { "netem" } else { "builtin" }), &json!("finished")]
    );

    let events: Vec<Value> =
        run.read("out/events.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!([&events[0]["format"], &events[events.len() - 1]["type"]], [&json!(1), &json!("end")]);
    assert!(events.is_sorted_by_key(|event| event["t"].as_f64()));
    assert!(run.read("out/logs/Camp.log").contains("wlan0"));
    assert!(
        succeed(Command::new(MESHBED).arg("check").arg(run.path("out/lab.yaml")))
            .contains("12 nodes, 12 builtin radios")
    );
}

#[test]
fn doctor_finds_what_these_tests_use() {
    let findings = succeed(Command::new(MESHBED).arg("doctor"));
    assert!(findings.contains("✓ namespaces") && findings.contains("✓ impaired links"), "{findings}");
}
