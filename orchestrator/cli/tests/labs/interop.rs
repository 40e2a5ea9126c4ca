//! Our daemon among babeld and BIRD.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use crate::cleanup::processes;
use crate::support::{Run, eventually, quiet_machine, shared_machine};

/// A 4 x 4 grid in which every link joins our daemon to `peer`, and everyone has pinged everyone.
fn checkerboard(peer: &str) -> Run {
    let theirs =
        (0..16).filter(|n| (n / 4 + n % 4) % 2 == 1).map(|n| format!("  n{}: {{routing: {peer}}}\n", n + 1));
    let run =
        Run::lab(&format!("generate: {{grid: [4, 4]}}\nnodes:\n{}", theirs.collect::<String>())).converged();
    for from in 1..=16 {
        run.until(
            &format!("n{from}"),
            "for n in $(seq 16); do ping -4 -c1 -W1 n$n && ping -6 -c1 -W1 n$n || exit; done",
        );
    }
    run
}

#[test]
fn a_grid_that_alternates_with_babeld_routes_ipv4_over_ipv6_next_hops() {
    let _machine = shared_machine();
    let mut run = checkerboard("babeld");
    for node in ["n1", "n2"] {
        assert!(run.sh(node, "ip route get 10.0.0.16").contains("via inet6 fe80::"));
    }
    run.interrupt().passed();
}

#[test]
fn a_grid_that_alternates_with_bird_routes_plain_ipv4() {
    let _machine = shared_machine();
    let mut run = checkerboard("bird");
    for node in ["n1", "n2"] {
        assert!(run.sh(node, "ip route get 10.0.0.16").contains("via 10.0.0."));
    }
    run.interrupt().passed();
}

#[test]
fn slow_seqno_requests_cross_between_implementations() {
    let _machine = shared_machine();
    let runs = ["babeld", "bird"].map(|peer| {
        let theirs = format!("{{routing: {peer}}}");
        Run::lab(&format!("generate: {{ring: 6}}\nnodes: {{n2: {theirs}, n4: {theirs}, n6: {theirs}}}"))
    });
    for run in runs.map(Run::converged) {
        // The long way round is unfeasible for both ends until the other has a new seqno.
        run.sh("n1", "ip link set eth1 down");
        run.until("n1", "ping -4 -c1 -W1 n2 && ping -6 -c1 -W1 n2");
    }
}

#[test]
fn quiet_we_and_babeld_measure_the_same_round_trip() {
    let _machine = quiet_machine();
    let run = Run::lab("routing: {hello-interval: 250ms}\nnodes: {a: , b: {routing: babeld}}\nlinks: [{endpoints: [a, b], delay: 40ms}]").converged();
    let socket = format!("/proc/{}/root/run/meshbed/nodes/b.sock", processes(&run).last().unwrap());
    let mut estimates = Vec::new();
    // babeld's first estimate is far too high, and 40 samples smooth that away.
    let theirs = eventually("babeld had taken 40 samples", || {
        let mut stream = UnixStream::connect(&socket).unwrap();
        stream.write_all(b"dump\nquit\n").unwrap();
        let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
        estimates
            .push(lines.find_map(|line| line.split_once(" rtt ")?.1.split(' ').next()?.parse::<f64>().ok())?);
        estimates.dedup();
        estimates.get(40).copied()
    });
    let ours = run.json("a", "meshbed-node --status")["neighbours"][0]["rtt_s"].as_f64().unwrap() * 1e3;
    println!("over 2 x 40 ms, we report {ours:.2} ms and babeld {theirs:.2} ms");
    assert!((ours - 80.0).abs() < 5.0 && (theirs - 80.0).abs() < 5.0);
}
