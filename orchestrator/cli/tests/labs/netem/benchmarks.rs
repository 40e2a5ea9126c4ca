//! TCP on both engines, in a guest.

use super::chain::{Chain, FAR_END};
use crate::support::{guest, until, whole_machine};

const ROUNDS: usize = 3;
/// The link has no rate, so they do not compete, and each counts as a run.
const FLOWS: usize = 4;

/// Prints what Cubic gets from `sender` over 30 ms and 2% of loss. Returns the mean goodput and the loss.
fn measure(engine: &str, sender: &str) -> (f64, [f64; 2]) {
    let chain = Chain::start(engine, "delay: 30ms, loss: 2%, reverse: {loss: 0%}");
    let client =
        format!("iperf3 --json --client {} --congestion cubic --time 30 --parallel {FLOWS}", FAR_END[0]);
    let mut goodputs = Vec::new();
    for port in (5201..).take(ROUNDS) {
        chain.run.sh("c", &format!("iperf3 --server --one-off --daemon --port {port}"));
        until("iperf3 listened", || !chain.c.sh(&format!("ss -Hltn 'sport = {port}'")).is_empty());
        let result = chain.run.json(sender, &format!("{client} --port {port}"));
        let flows = result["end"]["streams"].as_array().unwrap();
        goodputs.extend(flows.iter().map(|flow| flow["receiver"]["bits_per_second"].as_f64().unwrap() / 1e6));
    }
    let runs = goodputs.len() as f64;
    let mean = goodputs.iter().sum::<f64>() / runs;
    let error = (goodputs.iter().map(|one| (one - mean).powi(2)).sum::<f64>() / (runs - 1.0) / runs).sqrt();
    let (sent, arrived) = chain.tcp_segments();
    let (packets, lost) = chain.reported(arrived);
    let loss = [100.0 * (1.0 - arrived as f64 / sent as f64), 100.0 * lost as f64 / packets as f64];
    println!(
        "{engine} from {sender}: {mean:.2} ± {error:.2} Mbit/s in {runs} runs; {:.2}% of {sent} segments missing, \
         {:.2}% reported",
        loss[0], loss[1]
    );
    (mean, loss)
}

#[test]
#[ignore = "a benchmark"]
fn alone_tcp_fares_alike_on_both_engines() {
    let _machine = whole_machine();
    if !guest::is_inside() {
        return guest::test(&["--ignored", "netem::benchmarks"], 1);
    }
    // Side by side, so that a busy host slows all alike. `b` is one hop away, and `a` is behind a clean link.
    let results = std::thread::scope(|scope| {
        let start = |sender| ["builtin", "netem"].map(|engine| scope.spawn(move || measure(engine, sender)));
        ["b", "a"].map(start).map(|pair| pair.map(|thread| thread.join().unwrap()))
    });
    for [builtin, netem] in results {
        assert!((netem.0 / builtin.0 - 1.0).abs() < 0.15);
        assert!([builtin.1, netem.1].as_flattened().iter().all(|loss| (1.7..2.3).contains(loss)));
    }
}
