//! Nodes that are containers, on the real engine.

mod compose;
mod images;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::cleanup::processes;
use crate::support::docker::{Traces, Undo, docker, image, is_running, unique};
use crate::support::{MESHBED, Run, TOPOLOGIES, as_nobody, refuses, shared_machine, signal, succeed, until};

/// Runs a lab whose nodes are containers unless it says otherwise.
fn containers(lab: &str) -> Run {
    Run::lab(&format!("name: {}\nruntime: docker\n{lab}", unique()))
}

#[test]
fn slow_paris_tokyo_passes_in_containers_and_with_two_nodes_of_each_kind() {
    let true = is_running() else { return };
    let (_machine, lab) = (shared_machine(), Path::new(TOPOLOGIES).join("paris-tokyo.yaml"));
    let runs = [("runtime=docker", "seed=1"), ("nodes.a.runtime=docker", "nodes.c.runtime=docker")].map(
        |(one, other)| {
            let name = format!("name={}", unique());
            // A busy engine can take until the cut to start a command that is due just before it.
            let pings = [(1, 4), (2, 6)]
                .map(|(n, ip)| format!("expect.{n}={{by: 24s, node: a, run: ping -{ip} -c1 -w4 d}}"));
            let settings = [&name, one, other, &pings[0], &pings[1]].map(|setting| ["--set", setting]);
            Run::file(&lab, &[&["--no-dashboard"], settings.as_flattened()].concat())
        },
    );
    let runs = runs.map(Run::converged).map(|run| (Traces::of(&run), run));
    // Each has a second container that holds its network.
    assert_eq!(runs.each_ref().map(|(traces, _)| traces.containers().len()), [8, 4]);
    for (traces, mut run) in runs {
        run.wait().passed();
        assert!(traces.are_gone());
    }
}

#[test]
fn slow_a_grid_of_25_containers_passes() {
    let true = is_running() else { return };
    let _machine = shared_machine();
    let mut run = containers("generate: {grid: [5, 5]}\nlink-defaults: {delay: 1ms}").converged();
    let traces = Traces::of(&run);
    run.until("n1", "ping -4 -c1 -W1 n25 && ping -6 -c1 -W1 n25");
    let report = run.interrupt().passed();
    println!("25 containers: {}", report["timing"]);
    assert!(traces.are_gone());
}

#[test]
fn slow_after_kill_9_docker_has_nothing_of_ours_and_all_that_it_had() {
    let true = is_running() else { return };
    let (_machine, (image, _image)) = (shared_machine(), image());
    // Even one that looks like ours.
    let bystander =
        docker(&["run", "--detach", "--network=none", "--label=meshbed.run=other", &image, "sleep", "900"]);
    let _bystander = Undo::docker(&["rm", "--force", &bystander]);
    for is_built in [false, true] {
        let run = containers("generate: {line: 4}");
        let mut run = if is_built { run.converged() } else { run };
        let traces = Traces::of(&run);
        signal(run.pid(), Signal::SIGKILL);
        run.wait();
        traces.vanish();
        until("every process was gone", || processes(&run).is_empty());
    }
    assert_eq!(docker(&["inspect", "--format", "{{.State.Running}}", &bystander]), "true");
}

#[test]
fn slow_a_node_gets_its_image_command_environment_files_and_limits() {
    let true = is_running() else { return };
    let (_machine, (image, _image), folder) = (shared_machine(), image(), tempfile::tempdir().unwrap());
    fs::write(folder.path().join("greeting"), "hello from the host").unwrap();
    let node = json!({
        "image": image, "command": "ip -brief link; exec sleep 900", "env": {"ODD": "$(it's) \"plain\""},
        "binds": [format!("{}:/data:ro", folder.path().display())], "cpus": 0.5, "memory": "200MB",
    });
    let mut run =
        containers(&format!("nodes: {{a: {node}, b: {{runtime: netns}}}}\nlinks: [[a, b]]")).converged();
    assert_eq!(
        run.sh("a", "echo \"$ODD\" $MESHBED_NODE; cat /data/greeting"),
        "$(it's) \"plain\" a\nhello from the host"
    );
    assert!(!run.exec("a", "echo > /data/greeting").status.success());
    until("it had logged its link", || succeed(&mut run.about("logs a --container")).contains("eth1"));
    let seen: Value = serde_json::from_str(&docker(&["inspect", &Traces::of(&run).container("a")])).unwrap();
    let settings = &seen[0]["HostConfig"];
    assert_eq!(
        json!([settings["NanoCpus"], settings["Memory"], settings["Privileged"]]),
        json!([500_000_000, 200_000_000, false])
    );
    run.interrupt().passed();
    docker(&["inspect", &image]);
}

#[test]
fn slow_a_container_that_restarts_routes_again() {
    let true = is_running() else { return };
    let _machine = shared_machine();
    let mut run = containers("links: [[a, b], {endpoints: [b, c], delay: 1ms}]").converged();
    docker(&["restart", "-t", "0", &Traces::of(&run).container("b")]);
    until("its daemon had started again", || {
        run.read("out/logs/b.log").matches("started protocol").count() == 2
    });
    run.until("b", "meshbed-node --status | grep eth2");
    run.until("a", "ping -4 -c1 -W1 c && ping -6 -c1 -W1 c");
    run.interrupt().passed();
}

#[test]
fn slow_containers_have_radios_flows_backpressure_and_other_daemons() {
    let true = is_running() else { return };
    let _machine = shared_machine();
    let flow = "flows: [{name: data, from: a, to: c, rate: 100kbit}]";
    let labs = [
        "routing: {protocol: olsrv2, backpressure: true}\nchannels: {air: {nodes: [a, b, c]}}
nodes: {a: {position: [0, 0]}, b: {position: [50, 0], runtime: netns}, c: {position: [100, 0]}}",
        "nodes: {a: {routing: babeld}, b: {routing: bird}, c: }\nlinks: [[a, b], [b, c]]",
    ];
    for mut run in labs.map(|lab| containers(&format!("{lab}\n{flow}"))).map(Run::converged) {
        run.event("flow", |event| event["total"]["goodput_bps"].as_f64() > Some(0.0));
        run.until("c", "ping -4 -c1 -W1 a && ping -6 -c1 -W1 a");
        run.interrupt().passed();
    }
}

#[test]
fn what_the_host_lacks_gives_exit_3_and_the_cure() {
    let (folder, as_nobody) = (tempfile::tempdir().unwrap(), as_nobody());
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
    fs::write(folder.path().join("lab.yaml"), "links: [[a, b]]").unwrap();
    let listen = |name| UnixListener::bind(folder.path().join(name)).unwrap();
    let (_denied, stopped) = (listen("denied"), listen("stopped"));
    drop(stopped);
    fs::set_permissions(folder.path().join("denied"), fs::Permissions::from_mode(0o600)).unwrap();
    for (mut command, setting, socket, cure) in [
        (Command::new(MESHBED), "runtime=docker", "stopped", "sudo systemctl start docker"),
        (Command::new(MESHBED), "runtime=docker", "absent", "sudo systemctl start docker"),
        (as_nobody(), "runtime=docker", "denied", "run meshbed with sudo"),
        (as_nobody(), "routing=olsrd2", "absent", "put it on the PATH, or its path in MESHBED_OLSRD2"),
    ] {
        command.args(["run", "lab.yaml", "--set", setting]).current_dir(&folder).env_remove("MESHBED_OLSRD2");
        refuses(command.env("DOCKER_HOST", format!("unix://{}/{socket}", folder.path().display())), 3, cure);
    }
    assert!(!folder.path().join("runs").exists());
}
