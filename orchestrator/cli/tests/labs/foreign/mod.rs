//! Other people's daemons, plain hosts, and announced prefixes.

mod control_traffic;
mod settings;

use crate::support::{Run, example, shared_machine};
use crate::sweeps::{summary, sweep};

#[test]
fn slow_one_sweep_compares_our_babel_babeld_and_bird() {
    let _machine = shared_machine();
    let mut run = sweep(&example("three-babels"), "--vary routing.protocol=babel,babeld,bird --jobs 3");
    for column in ["passed", "converged_s", "repair_s", "control_bytes"] {
        let figures = summary(&mut run, column);
        assert!(figures.len() == 3 && figures.iter().all(|&figure| figure > 0.0), "{column}: {figures:?}");
    }
}

#[test]
fn any_command_can_be_the_daemon_and_is_told_about_its_node() {
    let _machine = shared_machine();
    let mut run = Run::lab(
        "links: [[a, Köln], [Köln, c]]
nodes:
  a:
  c:
  Köln:
    routing:
      protocol: command
      command: echo I am $MESHBED_NODE; exec meshbed-node --announce $MESHBED_IPV4 --announce $MESHBED_IPV6 $MESHBED_INTERFACES",
    )
    .converged();
    run.until("a", "ping -4 -c1 -W1 c && ping -6 -c1 -W1 c");
    assert!(run.read("out/logs/Köln.log").starts_with("I am Köln\n"));
    run.interrupt().passed();
}

#[test]
fn a_daemon_that_exits_is_reported_with_the_end_of_its_log() {
    let _machine = shared_machine();
    let mut run = Run::lab("routing: {protocol: command, command: 'echo no licence; exit 9'}\nnodes: [a]");
    run.event("node", |event| event["state"] == "crashed");
    let finished = run.interrupt();
    assert!(finished.output.contains("exit status 9: no licence"), "{}", finished.output);
    assert_eq!(finished.code, Some(3));
}

#[test]
fn slow_hosts_reach_each_other_and_a_default_route_whatever_their_routers_run() {
    let _machine = shared_machine();
    let runs = ["babel", "olsrv2", "hsls", "babeld", "bird"].map(|protocol| {
        Run::lab(&format!(
            "routing: {protocol}\nlinks: [[pc, a], [a, b], [b, phone], [b, exit]]
nodes: {{a: , b: , pc: {{routing: host}}, phone: {{routing: host}}, exit: {{announce: [0.0.0.0/0, '2001:db8::/32']}}}}"
        ))
    });
    for mut run in runs.map(Run::converged) {
        run.sh("exit", "ip address add 192.0.2.1/32 dev lo && ip address add 2001:db8::1/128 dev lo");
        run.until(
            "pc",
            "for to in '-4 phone' '-6 phone' 192.0.2.1 2001:db8::1; do ping -c1 -W1 $to || exit; done",
        );
        run.interrupt().passed();
    }
}
