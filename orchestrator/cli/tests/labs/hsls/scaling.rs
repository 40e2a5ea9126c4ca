//! How control traffic grows with the network, in simulation, and what the haze costs.
//!
//! The benchmarks print the tables of `docs/results.md`, and take minutes each.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::Command;

use serde_json::Value;

use crate::support::{MESHBED, Run, TOPOLOGIES, example, shared_machine, succeed};

/// When links start to fail in `hsls-churn.yaml`, in seconds.
const CHURN_START: usize = 10;

struct Protocol {
    name: &'static str,
    settings: &'static [&'static str],
    /// Whether it takes a round of the schedule for its views to become as stale as they will be.
    hazy: bool,
}

const HAZY: Protocol = Protocol { name: "HSLS", settings: &[], hazy: true };
const GLOBAL: Protocol =
    Protocol { name: "`scope: global`", settings: &["routing.scope=global"], hazy: false };
const BABEL: Protocol = Protocol {
    name: "Babel",
    settings: &["routing.protocol=babel", "routing.update-interval=16s"],
    hazy: false,
};
const OLSRV2: Protocol = Protocol { name: "OLSRv2", settings: &["routing.protocol=olsrv2"], hazy: false };

/// How often a node sees a link change, and for how long a link fails, both in seconds.
#[derive(Clone, Copy)]
struct Churn {
    every: f64,
    downtime: usize,
}

/// Each keeps an eighth of the links down.
const EVERY_TICK: Churn = Churn { every: 2.0, downtime: 2 };
const EVERY_TENTH_TICK: Churn = Churn { every: 20.0, downtime: 20 };
const NONE: Churn = Churn { every: f64::INFINITY, downtime: 2 };

/// Means over the time that was measured. Traffic is in bytes per second, for the whole network.
#[derive(Clone, Copy, Debug, Default)]
struct Figures {
    traffic: f64,
    /// Of the connected pairs.
    delivered: f64,
    looping: f64,
    /// The share of the time with a loop anywhere.
    loop_time: f64,
    stretch: f64,
}

/// Simulates a square grid, and measures from `start` to `end`, in seconds.
fn simulate(protocol: &Protocol, side: usize, churn: Churn, [start, end]: [usize; 2]) -> Figures {
    let (folder, nodes) = (tempfile::tempdir().unwrap(), side * side);
    // A failure is two changes, at two ends each.
    let (failures_per_s, downtime) = (nodes as f64 / 4.0 / churn.every, churn.downtime);
    let lab = [
        format!("generate.grid=[{side}, {side}]"),
        format!("churn={{links: {failures_per_s}/s, downtime: {downtime}s, start: {CHURN_START}s}}"),
        format!("duration={end}s"),
        "observe-interval=1s".into(),
        "expect=[]".into(),
    ];
    let settings = lab.iter().map(String::as_str).chain(protocol.settings.iter().copied());
    let mut command = Command::new(MESHBED);
    command.args(["sim", &format!("{TOPOLOGIES}/hsls-churn.yaml"), "--out"]).arg(folder.path());
    succeed(command.args(settings.flat_map(|setting| ["--set", setting])));

    let (mut sent, mut looks) = (vec![Vec::new(); nodes], Vec::new());
    let lines =
        BufReader::new(File::open(folder.path().join("events.jsonl")).unwrap()).lines().map(Result::unwrap);
    for line in lines
        .filter(|line| [r#""type":"daemon""#, r#""type":"reachability""#].iter().any(|t| line.contains(t)))
    {
        let event: Value = serde_json::from_str(&line).unwrap();
        let number = |key: &str| event[key].as_f64().unwrap();
        if number("t") < start as f64 {
            continue;
        } else if event["type"] == "daemon" {
            sent[number("node") as usize].push((number("t"), number("control_bytes")));
        } else {
            let (pairs, loops) = (number("pairs"), number("loops"));
            looks.push([
                number("delivered") / pairs,
                loops / pairs,
                f64::from(loops > 0.0),
                number("stretch"),
            ]);
        }
    }
    let rate = |samples: &Vec<(f64, f64)>| {
        let (first, last) = (samples[0], samples[samples.len() - 1]);
        (last.1 - first.1) / (last.0 - first.0)
    };
    let [delivered, looping, loop_time, stretch] =
        [0, 1, 2, 3].map(|column| looks.iter().map(|look| look[column]).sum::<f64>() / looks.len() as f64);
    Figures { traffic: sent.iter().map(rate).sum(), delivered, looping, loop_time, stretch }
}

/// Prints a row for each size, and gives the traffic that change causes: that above the network's at rest.
fn update_traffic<const N: usize>(protocol: &Protocol, churn: Churn, sides: [usize; N]) -> [f64; N] {
    sides.map(|side| {
        let nodes = side * side;
        // A round of the schedule takes up to `side` ticks of 2 s. We skip the first, and measure whole ones.
        let (settled, length) =
            if protocol.hazy || churn.downtime > 2 { (2 * side + 6, 64) } else { (20, 20) };
        // Daemons are sampled once a second per 200 links, and at the end.
        let start = settled.next_multiple_of((2 * side * (side - 1)).div_ceil(200));
        let busy = simulate(protocol, side, churn, [start, start + length]);
        let rest = simulate(protocol, side, NONE, [start, start + 16]);
        assert!(rest.delivered == 1.0 && rest.stretch < 1.01, "{rest:?}");
        let per_node = |traffic: f64| traffic / nodes as f64 / 1e3;
        println!(
            "| {} | {nodes} | {:.2} | {:.2} | {:.3} | {:.0}% | {:.1}% | {:.1}% |",
            protocol.name,
            per_node(rest.traffic),
            per_node(busy.traffic - rest.traffic),
            busy.stretch,
            busy.loop_time * 100.0,
            busy.looping * 100.0,
            busy.delivered * 100.0,
        );
        busy.traffic - rest.traffic
    })
}

/// The x in traffic ∝ nodes^x, from the smallest grid to the largest. Each has four times the nodes of the last.
fn exponent(traffic: &[f64]) -> f64 {
    let steps = traffic.len() - 1;
    (traffic[steps] / traffic[0]).log(4.0) / steps as f64
}

fn compare<const N: usize>(sides: [usize; N], least_saving: f64) {
    let [hazy, global] = std::thread::scope(|scope| {
        let start = |protocol| scope.spawn(move || update_traffic(&protocol, EVERY_TICK, sides));
        [HAZY, GLOBAL].map(start).map(|thread| thread.join().unwrap())
    });
    let saving = global[N - 1] / hazy[N - 1];
    let [hazy, global] = [exponent(&hazy), exponent(&global)];
    println!("exponents {hazy:.2} and {global:.2}; {saving:.1} times less on the largest grid");
    assert!(hazy <= 1.7 && global > 1.8 && saving >= least_saving);
}

#[test]
fn slow_from_64_to_256_nodes_update_traffic_grows_more_slowly_than_flooding() {
    // It keeps a core busy for long enough to upset the tests that measure time.
    let _machine = shared_machine();
    compare([8, 16], 2.0);
}

#[test]
#[ignore = "a benchmark"]
fn benchmark_hsls() {
    compare([8, 16, 32], 4.0);
}

#[test]
#[ignore = "a benchmark"]
fn benchmark_olsrv2_and_babel() {
    for protocol in [OLSRV2, BABEL] {
        update_traffic(&protocol, EVERY_TICK, [8, 16, 32]);
    }
}

#[test]
#[ignore = "a benchmark"]
fn benchmark_slower_change() {
    for protocol in [HAZY, GLOBAL, OLSRV2, BABEL] {
        update_traffic(&protocol, EVERY_TENTH_TICK, [16]);
    }
}

#[test]
fn an_observer_that_samples_looks_on_time_and_changes_nothing_else() {
    let lab = example("hsls-churn");
    let [(always, _), (sampled, events)] = ["off", "2s"].map(|interval| {
        let mut run = Run::simulation(&format!("{lab}observe-interval: {interval}"), &[]);
        (run.wait().passed(), run.read("out/events.jsonl"))
    });
    let events = events.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let looks = events.filter(|event| event["type"] == "routes" || event["type"] == "reachability");
    let mut times: Vec<_> = looks.map(|event| event["t"].as_f64().unwrap()).collect();
    times.dedup();
    assert!(times.into_iter().eq((0..=18).map(|look| f64::from(2 * look))));
    assert_eq!(always["routing"]["control_bytes"], sampled["routing"]["control_bytes"]);
}
