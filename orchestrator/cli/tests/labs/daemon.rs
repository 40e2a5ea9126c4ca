//! `meshbed-node` alone, as on a router. The lab supplies only the wires.

use serde_json::json;

use crate::support::{Run, shared_machine, text};

/// Starts a daemon in the background, and keeps its process id in `NODE.pid`.
fn start(run: &Run, node: &str, arguments: &str) {
    run.sh(node, &format!("meshbed-node {arguments} >>{node}.log 2>&1 & echo $! >{node}.pid"));
    run.until(node, "meshbed-node --status");
}

/// Daemons on a and b, of which a has learnt b's prefixes.
fn pair() -> Run {
    let run = Run::lab("routing: none\nlinks: [[a, b]]");
    let config = "routing: {metric: hop, hop-cost: 10}\ninterfaces: ['eth*', 'late*']\nannounce: [10.0.0.2, 'fd00:b::/48']";
    std::fs::write(run.path("b.yaml"), config).unwrap();
    start(&run, "a", "--protocol babel --set routing.metric=hop --announce 10.0.0.1/32 eth1 late0");
    start(&run, "b", "--config b.yaml");
    run.until("a", "ping -4 -c1 -W1 b && ip -6 route get fd00:b::1");
    run
}

#[test]
fn it_reports_its_state_and_withdraws_its_routes_on_sigterm() {
    let _machine = shared_machine();
    let run = pair();
    let status = run.json("a", "meshbed-node --status");
    assert_eq!(
        [&status["format"], &status["neighbours"][0]["cost"], &status["routes"][0]["metric"]],
        [1, 10, 10]
    );
    assert_eq!(
        (&status["routes"][1]["prefix"], &status["routes"][1]["selected"]),
        (&json!("fd00:b::/48"), &json!(true))
    );
    assert!(status["counters"]["packets_received"].as_u64() > Some(0));

    run.sh("a", "ip route add 10.0.0.2 dev eth1 metric 5 && kill $(cat a.pid)");
    run.until("a", "! kill -0 $(cat a.pid)");
    assert_eq!(
        run.sh("a", "ip route; ip -6 route show proto babel").trim(),
        "10.0.0.2 dev eth1 scope link metric 5"
    );
    run.until("b", "! ip route get 10.0.0.1");
    assert_eq!(run.json("b", "meshbed-node --status")["neighbours"][0]["txcost"], json!(null));
}

#[test]
fn it_follows_interfaces_and_their_addresses() {
    let _machine = shared_machine();
    let run = pair();
    for _again in 0..2 {
        run.sh("a", "ip link set eth1 down && ip link add late0 up type veth peer late1 netns b");
        run.sh("b", "ip link set late1 up");
        run.until("a", "ip route get 10.0.0.2 | grep 'via inet6 .* late0' && ping -4 -c1 -W1 b");
        run.sh("b", "ip address add 192.0.2.2/32 dev late1");
        run.until("a", "ip route get 10.0.0.2 | grep 'via 192.0.2.2' && ping -4 -c1 -W1 b");
        run.sh("a", "ip link delete late0 && ip link set eth1 up");
        run.until("a", "ip route get 10.0.0.2 | grep eth1 && ping -4 -c1 -W1 b");
    }
}

#[test]
fn a_restart_clears_the_routes_that_a_kill_left() {
    let _machine = shared_machine();
    let run = pair();
    let second = run.exec("a", "meshbed-node eth1");
    assert!(second.status.code() == Some(3) && text(&second.stderr).contains("another routing daemon"));

    run.sh("a", "kill -9 $(cat a.pid)");
    run.until("a", "! kill -0 $(cat a.pid) && ip route get 10.0.0.2");
    start(&run, "a", "late0");
    assert_eq!(run.sh("a", "ip route show proto babel; ip -6 route show proto babel"), "");
}

#[test]
fn it_names_what_keeps_it_from_starting() {
    let _machine = shared_machine();
    let run = Run::lab("routing: none\nnodes: [a]");
    for (command, code, cause) in [
        ("meshbed-node", 2, "at least one interface"),
        ("meshbed-node --protocol bable eth1", 2, "did you mean `babel`?"),
        ("meshbed-node --announce 10.0.0.1/8 eth1", 2, "10.0.0.0/8 or 10.0.0.1?"),
        ("setpriv --bounding-set=-all meshbed-node eth1", 3, "CAP_NET_ADMIN"),
        ("meshbed-node --status", 3, "no daemon answers"),
    ] {
        let output = run.exec("a", command);
        assert!(
            output.status.code() == Some(code) && text(&output.stderr).contains(cause),
            "{command}: {output:?}"
        );
    }
}
