//! What goes wrong on the host ends in a clear message or a flagged report.

use std::fs;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::cleanup::processes;
use crate::support::{Finished, MESHBED, Run, as_nobody, shared_machine, signal, until};

const GRID: &str = "generate: {grid: [10, 10]}";

/// Runs meshbed in a mount namespace of its own, after a script that may follow it with more.
fn within(script: &str, lab: &str, arguments: &[&str]) -> Run {
    let script = script.to_owned();
    Run::start(lab, arguments, move || {
        let mut command = Command::new("unshare");
        command.args(["--mount", "sh", "-ec", &script, "sh", MESHBED]);
        command
    })
}

#[track_caller]
fn broke(finished: &Finished, message: &str) {
    assert!(finished.code == Some(3) && finished.output.contains(message), "{}", finished.output);
    assert_ne!(finished.report["passed"], true);
}

fn warned(report: &Value, words: &str) -> bool {
    report["warnings"].as_array().unwrap().iter().any(|warning| warning.as_str().unwrap().contains(words))
}

#[test]
fn a_host_limit_that_is_too_low_is_named_before_building() {
    // The host's own settings stay as they are: meshbed is shown other values.
    let shown = |file: &str, text: &str| format!("echo '{text}' > shown; mount --bind shown {file}; exec");
    let cgroup = |file: &str, value: u32| {
        format!("mount -t tmpfs none /sys/fs/cgroup; echo {value} > /sys/fs/cgroup/{file}; exec")
    };
    for (prefix, cure) in [
        ("exec prlimit --nofile=200".into(), "`ulimit -n 860`"),
        (
            shown("/proc/sys/net/ipv4/neigh/default/gc_thresh3", "128"),
            "net.ipv4.neigh.default.gc_thresh3=1024",
        ),
        (
            shown("/proc/sys/net/ipv6/neigh/default/gc_thresh3", "512"),
            "net.ipv6.neigh.default.gc_thresh3=2048",
        ),
        (shown("/proc/sys/user/max_net_namespaces", "50"), "user.max_net_namespaces=256"),
        (shown("/proc/meminfo", "MemAvailable: 9000 kB"), "MB is free"),
        (cgroup("pids.max", 50), "needs 110 processes and the limit is 50"),
        (
            format!("mount --bind /dev/null /proc/meminfo; {}", cgroup("memory.max", 9_000_000)),
            "is its cgroup's memory.max",
        ),
    ] {
        let mut run = within(&format!("{prefix} \"$@\""), GRID, &["run", "lab.yaml"]);
        broke(&run.wait(), cure);
        assert!(!run.path("out").exists());
    }

    let as_nobody = as_nobody();
    let mut run = Run::start(GRID, &["run", "lab.yaml"], move || {
        let mut command = Command::new("prlimit");
        command.args(["--nproc=100", "setpriv", "--reuid=65534"]).arg(as_nobody().get_program());
        command
    });
    broke(&run.wait(), "`ulimit -u ");
}

#[test]
fn the_file_limit_that_it_names_is_enough() {
    let _machine = shared_machine();
    let lab = "generate: {grid: [7, 7]}\nlink-defaults: {delay: 1ms}\nrouting: olsrv2";
    let under =
        |limit: &str| within(&format!("exec prlimit --nofile={limit} \"$@\""), lab, &["run", "lab.yaml"]);
    let named = under("64").printed("`ulimit -n ");
    under(named.trim_end_matches('`')).converged().interrupt().passed();
}

#[test]
fn a_full_disk_ends_a_run_and_a_simulation_and_leaves_no_half_report() {
    let _machine = shared_machine();
    let small =
        "mkdir out; mount -t tmpfs -o size=64k none out; \"$@\" || status=$?; cp -r out kept; exit $status";
    let lab = "duration: 1h\ngenerate: {grid: [4, 4]}";
    for command in ["run", "sim"] {
        let mut run = within(small, lab, &[command, "lab.yaml"]);
        broke(&run.wait(), "cannot write events.jsonl: No space left on device");
        assert!(run.read("kept/events.jsonl").contains(r#""type":"start""#));
        assert!(!run.path("kept/report.json").exists());
    }
}

#[test]
fn an_output_folder_is_never_overwritten() {
    for command in [
        &["run", "lab.yaml"][..],
        &["sim", "lab.yaml"],
        &["up", "lab.yaml"],
        &["sweep", "lab.yaml"],
        &["demo"],
    ] {
        let mut run = within(
            "mkdir out; echo mine > out/report.json; exec \"$@\"",
            "duration: 1s\nlinks: [[a, b]]",
            command,
        );
        let finished = run.wait();
        assert!(finished.code == Some(2) && finished.output.contains(" folder"), "{}", finished.output);
        assert_eq!(
            (fs::read_dir(run.path("out")).unwrap().count(), &*run.read("out/report.json")),
            (1, "mine\n")
        );
    }
}

/// Sends a signal to the daemon of a node.
fn signal_daemon(run: &Run, node: &str, signal: &str) {
    run.sh(
        node,
        &format!("kill -{signal} $(ss -Hulpn 'sport = 6696' | sed 's/.*pid=\\([0-9]*\\).*/\\1/' | sort -u)"),
    );
}

#[test]
fn a_daemon_that_dies_breaks_the_run() {
    let _machine = shared_machine();
    let mut run = Run::lab("links: [[a, b]]").converged();
    signal_daemon(&run, "b", "KILL");
    run.event("node", |event| event["state"] == "crashed");
    broke(&run.interrupt(), "error: the daemon of b ended unasked");
}

#[test]
fn a_daemon_that_hangs_does_not_hang_the_run() {
    let _machine = shared_machine();
    let mut run = Run::lab("links: [[a, b]]\nrouting: {hello-interval: 200ms}").converged();
    let converged = run.event("reachability", |event| event["delivered"] == 2);
    signal_daemon(&run, "b", "STOP");
    run.event("reachability", |event| {
        event["t"].as_f64() > converged["t"].as_f64() && event["delivered"] == 1
    });
    assert_eq!(run.interrupt().report["routing"]["converged"], false);
}

#[test]
fn a_deleted_interface_breaks_the_run() {
    let _machine = shared_machine();
    for (lab, interface) in [
        ("links: [[a, b]]", "eth1"),
        ("links: [{endpoints: [a, b], delay: 1ms}]", "eth1"),
        ("nodes: [a, b]\nchannels: {air: {}}\nlinks: [{endpoints: [a, b], channel: air}]", "wlan0"),
    ] {
        let mut run = Run::lab(lab).converged();
        run.exec("b", &format!("ip link del {interface}"));
        broke(&run.wait(), &format!("{interface} of b was deleted"));
    }
}

#[test]
fn an_engine_that_gets_no_time_flags_the_report() {
    let _machine = shared_machine();
    // While the engine stands still, a sends more than the engine's socket holds.
    let lab = "
links: [{endpoints: [a, b], delay: 1ms}]
events:
  - at: 0s
    node: a
    run: >-
      until ping -4 -c1 b; do sleep 0.1; done; touch ready; until [ -e stopped ]; do sleep 0.1; done;
      bash -c 'dd if=/dev/zero bs=1400 count=50000 >/dev/udp/10.0.0.2/9';
      ping -4 -c1 -W0.1 b; touch sent
";
    let mut run = Run::on_engine(lab, "builtin");
    until("the link worked", || run.path("ready").exists());
    let orchestrator = processes(&run)[2];
    signal(orchestrator, Signal::SIGSTOP);
    fs::write(run.path("stopped"), "").unwrap();
    until("the packets were sent", || run.path("sent").exists());
    signal(orchestrator, Signal::SIGCONT);
    run.until("a", "ping -4 -c1 -W1 b");
    let finished = run.interrupt();
    assert!(warned(&finished.report, "the host was overloaded"), "{}", finished.output);
    assert!(warned(&finished.report, "could not keep up and dropped"), "{}", finished.output);
    assert!(finished.output.contains("warning     the host was overloaded"), "{}", finished.output);
}
