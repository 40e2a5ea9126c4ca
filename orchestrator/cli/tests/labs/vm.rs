//! `--vm`, and what is said where it is needed.

use std::fs;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::browser::http;
use crate::support::{MESHBED, Run, example, shared_machine, signal, succeed, until};

fn in_guest(lab: &str) -> Run {
    Run::start(lab, &["run", "lab.yaml", "--vm", "--listen", "127.0.0.1:0"], || Command::new(MESHBED))
}

#[test]
fn slow_the_dashboard_the_output_ctrl_c_and_the_status_pass_through() {
    let _machine = shared_machine();
    let lab = "
nodes: [a, b]
channels: {air: {medium: hwsim}}
expect:
  - {by: 1h, node: a, run: 'ping -c1 b && echo changed > lab.yaml && ! grep -q ^0x02 /sys/bus/pci/devices/*/class'}
  - {node: b, run: 'uname -r; false'}
";
    let mut run = in_guest(lab);
    run.event("verdict", |event| event["passed"] == true);
    let url = run.printed("dashboard: ").replace("/?", "/api/v1/state?");
    until("the dashboard shows the verdict", || {
        let state: Value = http().get(&url).call().unwrap().body_mut().read_json().unwrap();
        state["verdicts"][0]["passed"] == true && state["engine"] == "netem"
    });
    let (release, finished) = (run.printed("booting Linux "), run.interrupt());
    assert_eq!(
        (finished.code, &finished.report["ending"]),
        (Some(1), &"finished".into()),
        "{}",
        finished.output
    );
    assert!(finished.output.contains(&format!("seen: exit status 1: {release}")), "{}", finished.output);
    assert!(run.read("out/logs/a.log").contains("neighbour up"));
    assert_eq!(run.read("lab.yaml"), lab);
}

#[test]
fn slow_a_guest_ends_with_meshbed_even_while_it_boots() {
    let _machine = shared_machine();
    for (how, code) in [(Signal::SIGKILL, None), (Signal::SIGINT, Some(3))] {
        let mut run = in_guest("links: [[a, b]]");
        let qemu = |run: &Run| {
            let folder = run.folder.path().to_str().unwrap();
            let mut commands = fs::read_dir("/proc").unwrap().flatten().map(|p| p.path().join("cmdline"));
            commands.any(|file| {
                fs::read_to_string(file).is_ok_and(|line| line.contains("qemu") && line.contains(folder))
            })
        };
        run.printed("booting Linux ");
        until("QEMU runs", || qemu(&run));
        signal(run.pid(), how);
        assert_eq!(run.wait().code, code);
        until("QEMU has ended", || !qemu(&run));
    }
}

#[test]
fn a_missing_module_is_named_and_nothing_falls_back() {
    let _machine = shared_machine();
    let findings = succeed(Command::new(MESHBED).arg("doctor"));
    let cases = [
        ("netem", "sch_netem", "duration: 1s\nlinks: [{endpoints: [a, b], delay: 1ms}]", "netem"),
        ("hwsim", "mac80211_hwsim", "duration: 1s\nnodes: [a, b]\nchannels: {air: {medium: hwsim}}", "auto"),
    ];
    for (subject, module, lab, engine) in cases {
        let mut run = Run::on_engine(lab, engine);
        let finished = run.wait();
        if findings.contains(&format!("✓ {subject}")) {
            assert!(finished.passed().to_string().contains(subject));
        } else {
            let said = |text| finished.output.contains(text);
            assert!(finished.code == Some(3) && said(module) && said("--vm"), "{}", finished.output);
            assert!(!run.path("out").exists());
        }
    }

    let flags = ["run", "lab.yaml", "--vm", "--kernel", "lab.yaml"];
    let refused = Run::start(&example("grid"), &flags, || Command::new(MESHBED)).wait();
    assert_eq!(
        (refused.code, &*refused.output),
        (Some(2), "error: --kernel: lab.yaml is not an x86 kernel image\n")
    );
}
