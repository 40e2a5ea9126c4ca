//! The commands that work inside a running lab, with a node of each runtime.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::docker::{Undo, is_running, unique};
use crate::support::{MESHBED, Run, refuses, shared_machine, succeed, text, until};

fn json(command: &mut Command) -> Value {
    serde_json::from_str(&succeed(command.arg("--json"))).unwrap()
}

/// A line a - b - c for each runtime that the host has, with `a` in that runtime.
fn lines() -> impl Iterator<Item = (&'static str, Run)> {
    let runtimes = std::iter::once("netns").chain(is_running().then_some("docker"));
    runtimes.map(|runtime| {
        let lab = format!(
            "name: {}\nnodes: {{a: {{runtime: {runtime}}}, b: , c: }}\nlinks: [[a, b], [b, c]]",
            unique()
        );
        (runtime, Run::lab(&lab).converged())
    })
}

#[test]
fn up_returns_once_the_lab_is_built_and_down_needs_only_its_name() {
    let (_machine, name, folder) = (shared_machine(), unique(), tempfile::tempdir().unwrap());
    let meshbed = |words: &[&str]| {
        let mut command = Command::new(MESHBED);
        command.args(words);
        command
    };
    let lab = format!("name: {name}\nduration: 1ms\nlinks: [[a, b]]\nexpect: [{{converged: true}}]");
    fs::write(folder.path().join("lab.yaml"), lab).unwrap();
    refuses(meshbed(&["up", "lab.yaml", "--set", "links.0=[a]"]).current_dir(&folder), 2, "links");
    let _lab = Undo(meshbed(&["down", &name]));
    succeed(meshbed(&["up", "lab.yaml", "--no-dashboard", "--out", "out"]).current_dir(&folder));

    let listed = || {
        json(&mut meshbed(&["ps"]))["labs"]
            .as_array()
            .unwrap()
            .iter()
            .find(|lab| lab["name"] == name)
            .cloned()
    };
    until("it converged", || listed().unwrap()["converged"] == true);
    assert!(succeed(&mut meshbed(&["down", &name])).contains("passed: 1 of 1"));
    assert!(listed().is_none() && folder.path().join("out/report.html").exists());
    refuses(&mut meshbed(&["down", &name]), 2, "no running lab is named");
}

#[test]
fn slow_ps_routes_and_logs_tell_what_is_there() {
    let _machine = shared_machine();
    for (runtime, run) in lines() {
        let node = &json(&mut run.about("ps"))["nodes"][0];
        assert_eq!(json!([node["name"], node["runtime"], node["ipv4"]]), json!(["a", runtime, "10.0.0.1"]));
        let table = json(&mut run.about("routes a"));
        let route = table["routes"]
            .as_array()
            .unwrap()
            .iter()
            .find(|route| route["prefix"] == "10.0.0.3/32")
            .unwrap();
        assert_eq!(json!([route["node"], route["neighbour"], route["interface"]]), json!(["c", "b", "eth1"]));
        assert!(succeed(&mut run.about("routes a")).starts_with("PREFIX "));
        until("it had logged", || succeed(&mut run.about("logs a")).contains("neighbour up"));
        refuses(&mut run.about("logs aa"), 2, "no node `aa`");
    }
}

#[test]
fn slow_link_changes_a_link_and_the_report_has_it() {
    let _machine = shared_machine();
    for (_, mut run) in lines() {
        let link = &json(&mut run.about("link b a --delay 150ms --one-way"))["links"][0];
        assert_eq!([&link["forward"]["delay_s"], &link["reverse"]["delay_s"]], [0.0, 0.15]);
        run.until("a", "ping -4 -c1 b | grep 'time=1[5-9][0-9]'");
        refuses(&mut run.about("link a b --loss 5"), 2, "%");
        refuses(&mut run.about("link a c --state cut"), 2, "link");
        succeed(&mut run.about("link a b --state cut"));
        assert!(!run.exec("a", "ping -4 -c1 -W1 b").status.success());
        assert_eq!(run.interrupt().passed()["events"].as_array().unwrap().len(), 2);
    }
}

#[test]
fn slow_tshark_reads_a_capture() {
    let _machine = shared_machine();
    for (_, run) in lines() {
        let mut ping = run.command("c", "ping -4 -i0.05 -c2000 a").stdout(Stdio::null()).spawn().unwrap();
        run.until("b", "ip -s link show eth2 | awk '/RX/ {getline; exit $2 < 40}'");
        succeed(&mut run.about("capture a --write a.pcapng --count 40"));
        refuses(&mut run.about("capture a --write a.pcapng"), 2, "exists");
        refuses(&mut run.about("capture a eth7 --write b.pcapng"), 2, "eth1");
        fs::write(run.path("b.pcapng"), run.about("capture b eth1 -w - -c 40").output().unwrap().stdout)
            .unwrap();
        for file in ["a.pcapng", "b.pcapng"] {
            // tshark 4.0 reads past the end of a valid IHU with a timestamp, babeld's too.
            let fields = "--disable-protocol babel -T fields -e frame.interface_name -e ip.src -e icmp.type -e _ws.malformed -r";
            let read = succeed(Command::new("tshark").args(fields.split(' ')).arg(run.path(file)));
            assert_eq!(read.lines().count(), 40);
            assert!(
                read.contains("eth1\t10.0.0.3\t8\t\n") && read.contains("eth1\t10.0.0.1\t0\t\n"),
                "{read}"
            );
            assert!(read.lines().all(|line| line.ends_with('\t')), "{read}");
        }
        drop(run);
        ping.wait().unwrap();
    }
}

#[test]
fn slow_a_shell_in_a_node_has_a_terminal_in_which_ctrl_c_ends_only_its_job() {
    let _machine = shared_machine();
    for (_, run) in lines() {
        let mut script = Command::new("script");
        script.args(["-qefc", &format!("{MESHBED} exec {} a -- sh", run.name())]).arg(run.path("screen"));
        let mut script = script.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
        let mut keys = script.stdin.take().unwrap();
        for (typed, shown) in [
            ("test -t 0 && echo tty$((6 * 7))\n", "tty42"),
            ("ping -4 -w200 b\n", "bytes from"),
            ("\x03", "packets transmitted"),
        ] {
            keys.write_all(typed.as_bytes()).unwrap();
            until(shown, || run.read("screen").contains(shown));
        }
        keys.write_all(b"exit 7\n").unwrap();
        assert_eq!(script.wait().unwrap().code(), Some(7));
        assert!(!run.read("screen").contains("job control"), "{}", run.read("screen"));

        let mut cat = run.command("a", "cat").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        cat.stdin.take().unwrap().write_all(b"piped\n").unwrap();
        assert_eq!(text(&cat.wait_with_output().unwrap().stdout), "piped\n");
    }
}

#[test]
fn completions_and_the_man_page_cover_the_commands() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("script"), succeed(Command::new(MESHBED).args(["completions", "bash"])))
        .unwrap();
    let complete = ". ./script; COMP_WORDS=(meshbed cap); COMP_CWORD=1; _meshbed meshbed cap meshbed; echo ${COMPREPLY[@]}";
    assert_eq!(succeed(Command::new("bash").args(["-c", complete]).current_dir(&folder)), "capture\n");
    let page = succeed(Command::new(MESHBED).arg("man"));
    assert!(page.contains(".SH \"MESHBED CAPTURE\"") && page.contains(r"\-\-one\-way"));
}
