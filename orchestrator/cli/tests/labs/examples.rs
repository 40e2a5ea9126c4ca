//! Every lab in `topologies/` passes, and expectations that are false do not.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::support::{Run, TOPOLOGIES, shared_machine, whole_machine};

#[test]
fn alone_every_example_passes() {
    let _machine = whole_machine();
    let files = fs::read_dir(TOPOLOGIES).unwrap().map(|entry| entry.unwrap().path());
    // These have tests of their own: one needs the whole machine, and the other a guest.
    let files = files.filter(|file| !file.ends_with("airtime.yaml") && !file.ends_with("wifi-chain.yaml"));
    // This one expects a rate that takes most of a slow core. The tests of backpressure run it more slowly.
    let files = files.filter(|file| !file.ends_with("two-paths.yaml"));
    let runs: Vec<_> = files.map(|file| Run::file(&file, &["--no-dashboard"])).collect();
    let reports: Vec<_> = runs.into_iter().map(|mut run| run.decided().passed()).collect();
    assert!(reports.iter().all(|report| report["expectations"] != json!([])));

    let paris_tokyo = reports.iter().find(|report| report["name"] == "paris-tokyo").unwrap();
    let (cut, routing) = (&paris_tokyo["events"][0], &paris_tokyo["routing"]);
    // Only missed hellos reveal a silent cut, and the first is missed two seconds later at the earliest.
    assert!(
        cut["repair_s"].as_f64() > Some(2.0) && routing["black_hole_s"].as_f64() > Some(2.0),
        "{paris_tokyo}"
    );
    assert!(routing["control_bytes"].as_u64() > Some(0) && routing["route_changes"].as_u64() > Some(0));
}

#[test]
fn slow_a_false_expectation_exits_1_and_says_what_was_seen() {
    let _machine = shared_machine();
    let expect =
        "expect=[{by: 9s, converged: true}, {at: 9s, path: [a, c, d]}, {node: a, run: 'echo oh no; exit 7'}]";
    let flags = ["--no-dashboard", "--duration", "9s", "--set", expect];
    let finished = Run::file(&Path::new(TOPOLOGIES).join("paris-tokyo.yaml"), &flags).wait();
    assert_eq!((finished.code, &finished.report["passed"]), (Some(1), &json!(false)));
    assert!(finished.output.contains("path a > c > d at 9s\n    seen: a > b > d\n"), "{}", finished.output);
    assert_eq!(finished.report["expectations"][0]["passed"], true);
    assert_eq!(finished.report["expectations"][2]["seen"], "exit status 7: oh no");
}

#[test]
fn an_interrupted_run_does_not_pass_what_it_never_checked() {
    let _machine = shared_machine();
    let finished = Run::lab("duration: 1h\nlinks: [[a, b]]\nexpect: [{at: 1h, converged: true}]")
        .converged()
        .interrupt();
    assert_eq!((finished.code, &finished.report["ending"]), (Some(1), &json!("interrupted")));
}

#[test]
fn the_observer_sees_routes_that_no_daemon_made() {
    let _machine = shared_machine();
    let mut run = Run::lab("routing: none\nlinks: [[a, b], [b, c]]");
    for node in ["a", "b"] {
        run.sh(node, "ip route add 10.0.0.0/24 dev eth1");
    }
    run.event("reachability", |event| event["loops"] == 2);
    // The kernel drops this route without announcing it.
    run.sh("b", "ip link set eth1 down");
    run.event("routes", |event| event["node"] == 1 && event["ipv4"] == json!([[0, null], [2, null]]));
    assert!(run.interrupt().report["routing"]["loop_s"].as_f64() > Some(0.0));
}
