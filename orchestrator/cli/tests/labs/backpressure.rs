//! Backpressure on real namespaces, with unmodified programs.

use std::process::Command;

use serde_json::Value;

use crate::olsrv2::{has_olsrd2, ping_all};
use crate::support::{MESHBED, Run, eventually, example, lateness, shared_machine, whole_machine};

/// `two-paths.yaml` with these settings, and no expectations.
fn two_paths(settings: &[&str]) -> Run {
    let flags = ["expect=[]"].iter().chain(settings).flat_map(|setting| ["--set", setting]);
    let arguments: Vec<_> = ["run", "lab.yaml", "--no-dashboard"].into_iter().chain(flags).collect();
    Run::start(&example("two-paths"), &arguments, || Command::new(MESHBED))
}

/// The same with no flows and no end, once the source knows of both paths.
fn idle_two_paths(settings: &[&str]) -> Run {
    let run = two_paths(&[&["flows=[]", "duration=1h"], settings].concat()).converged();
    eventually("the source knew every link", || {
        let status = run.json("source", "meshbed-node --status");
        (status["backpressure"].is_null() || status["topology"].as_array()?.len() == 8).then_some(())
    });
    run
}

fn queues(run: &Run, node: &str) -> Value {
    run.json(node, "meshbed-node --status")["backpressure"].take()
}

fn figure(report: &Value, flow: &str, key: &str) -> f64 {
    report["flows"][flow][key].as_f64().unwrap_or_else(|| panic!("no {key} in {report}"))
}

/// Starts labs, and returns once their flows have started too. The next labs' flows then start as these end.
///
/// A lab that fills both paths takes most of a slow core, so only one of those should be among them.
fn side_by_side<const N: usize>(labs: [&[&str]; N]) -> [Run; N] {
    let runs = labs.map(two_paths);
    runs.iter().for_each(|run| drop(run.event("flow", |event| event["t"].as_f64() >= Some(11.0))));
    runs
}

const PLAIN: &str = "routing.backpressure=false";

/// At this rate, in kbit/s, a packet takes longer than a busy host keeps a daemon waiting.
const SLOW: u32 = 1000;
const AS_IN_THE_EXAMPLE: u32 = 10_000;

#[test]
fn alone_udp_takes_both_paths_and_leaves_one_that_cross_traffic_fills() {
    compare_udp(SLOW, 1.5);
}

#[test]
#[ignore = "a benchmark"]
fn alone_udp_at_full_speed() {
    compare_udp(AS_IN_THE_EXAMPLE, 1.8);
}

/// With links of `kbit`, two paths must carry `gain` times what one does.
fn compare_udp(kbit: u32, gain: f64) {
    let _machine = whole_machine();
    let rate = |share: f64| format!("{}kbit", (share * f64::from(kbit)).round());
    let links = &*format!("link-defaults.rate={}", rate(1.0));
    let [heavy, light] = [2.2, 0.1].map(|share| format!("flows.0.rate={}", rate(share)));
    let crossed = &*format!(
        "flows=[{{name: bulk, from: source, to: sink, kind: udp, rate: {}, start: 12s, stop: 20s}}, \
         {{name: cross, from: upper, to: sink, kind: udp, rate: {}, start: 10s, stop: 20s}}]",
        rate(0.8),
        rate(1.0)
    );
    let [lower_in, lower_out] = [2, 3].map(|link| {
        format!("links.{link}={{endpoints: [lower, {}], rate: {}}}", ["source", "sink"][link - 2], rate(0.5))
    });
    let [both, plain] = side_by_side([&[links, &heavy], &[links, &heavy, PLAIN]]);
    let [unequal, crossed_plain] =
        side_by_side([&[links, &heavy, &lower_in, &lower_out], &[links, crossed, PLAIN]]);
    let [crossed] = side_by_side([&[links, crossed]]);
    let [light, light_plain] = side_by_side([&[links, &light], &[links, &light, PLAIN]]);
    let [both, plain, unequal, crossed_plain, crossed, light, light_plain] =
        [both, plain, unequal, crossed_plain, crossed, light, light_plain].map(|mut run| run.wait().passed());

    let (goodput, link) = (|report, flow| figure(report, flow, "goodput_bps") / 1e6, f64::from(kbit) / 1e3);
    let [with, without, slower] = [&both, &plain, &unequal].map(|report| goodput(report, "bulk"));
    println!(
        "UDP in Mbit/s: {with:.2} with backpressure, {without:.2} without, {slower:.2} with one path at half"
    );
    assert!(with >= gain * without && slower >= 0.72 * gain * link);

    let [with, without] = [&light, &light_plain].map(|report| figure(report, "bulk", "delay_s"));
    println!("median delay at 10% load: {with:.5} s with backpressure, {without:.5} s without");
    assert!((with - without).abs() < 0.001 + lateness(&light) + lateness(&light_plain));

    let [with, without] =
        [&crossed, &crossed_plain].map(|report| ["bulk", "cross"].map(|flow| goodput(report, flow)));
    println!("80% load beside 100% of cross traffic: {with:.2?} with backpressure, {without:.2?} without");
    assert!(with[0] > 0.39 * gain * link && with[1] > 0.47 * gain * link);
}

#[test]
fn the_simulator_runs_the_same_scheduler_and_records_its_shares() {
    let mut run = Run::simulation(
        &example("two-paths"),
        &["--set", "links.2={endpoints: [source, lower], rate: 5mbit}"],
    );
    let goodput = figure(&run.wait().passed(), "bulk", "goodput_bps");
    assert!((13.5e6..14.5e6).contains(&goodput), "{goodput}");
    let event = run.event("daemon", |event| event["node"] == 0 && event["t"].as_f64() > Some(15.0));
    let queue = &event["queues"][0];
    let share = |link: usize| {
        queue["hops"].as_array().unwrap().iter().find(|hop| hop["link"] == link).unwrap()["share"]
            .as_f64()
            .unwrap()
    };
    assert!(
        queue["to"] == 2
            && queue["level"].as_u64() > Some(100)
            && queue["hops"][0]["urgency"].as_u64() > Some(100),
        "{queue}"
    );
    assert!((share(0) - 0.667).abs() < 0.02 && (share(2) - 0.333).abs() < 0.02, "{queue}");
}

#[test]
fn alone_one_tcp_connection_takes_both_paths_even_of_unequal_delay() {
    compare_tcp(2 * SLOW, 1.3);
}

#[test]
#[ignore = "a benchmark"]
fn alone_tcp_at_full_speed() {
    compare_tcp(AS_IN_THE_EXAMPLE, 1.5);
}

fn compare_tcp(kbit: u32, gain: f64) {
    let (_machine, links) = (whole_machine(), format!("link-defaults.rate={kbit}kbit"));
    let far = "links.2={endpoints: [source, lower], delay: 30ms}";
    let labs: [(&[&str], _); _] =
        [(&[PLAIN], 4), (&[], 4), (&[far], 6), (&[far, "routing.resequence=off"], 6)];
    let [plain, equal, unequal, raw] = labs.map(|(settings, family)| {
        let run = idle_two_paths(&[settings, &[&links]].concat());
        run.sh("sink", "iperf3 --server --one-off --daemon");
        run.until("sink", "ss -Hltn 'sport = 5201' | grep .");
        let result = run.json(
            "source",
            &format!(
                "iperf3 -{family} --client sink --congestion cubic --connect-timeout 9000 --time 8 --json"
            ),
        );
        let retransmits = result["end"]["sum_sent"]["retransmits"].as_u64().unwrap();
        (result["end"]["sum_received"]["bits_per_second"].as_f64().unwrap() / 1e6, retransmits)
    });
    println!("TCP in Mbit/s, and retransmissions: {plain:.2?} plain, {equal:.2?} with backpressure");
    println!("with 28 ms more on one path: {unequal:.2?}, and {raw:.2?} without resequencing");
    assert!(equal.0.min(unequal.0) >= gain * plain.0);
}

#[test]
fn ttl_and_icmp_are_as_without_it_and_a_failure_leaves_the_ordinary_routes() {
    let _machine = shared_machine();
    let mut run = idle_two_paths(&[
        "links.1={endpoints: [upper, sink], mtu: 1400}",
        "links.3={endpoints: [lower, sink], mtu: 1400}",
    ]);
    for family in [4, 6] {
        let ping = |options: &str| format!("ping -{family} -c1 -W1 {options} sink 2>&1");
        run.until("source", &format!("{} | grep 'ttl=254'", ping("-t2")));
        run.until("source", &format!("{} | grep -i 'From .*upper.* exceeded'", ping("-t1")));
        run.until("source", &format!("{} | grep 'mtu *= *1400'", ping("-Mdo -s1420")));
        run.until("source", &ping("-s5000"));
    }
    let flows = queues(&run, "source")["queues"].take();
    let hops =
        flows.as_array().unwrap().iter().find(|queue| queue["flow"] == "fd6d::3").unwrap()["next_hops"]
            .as_array()
            .unwrap();
    let rows: Vec<_> = hops
        .iter()
        .map(|hop| (hop["interface"].as_str().unwrap(), hop["distance"].as_u64().unwrap()))
        .collect();
    assert!(rows.len() == 2 && rows.contains(&("eth1", 2)) && rows.contains(&("eth2", 2)), "{flows}");

    for node in ["upper", "sink"] {
        assert!(run.sh(node, "ip route get 10.0.0.1").contains("dev backpressure"));
        run.sh(node, "ip link delete backpressure");
        eventually("the daemon had noticed", || queues(&run, node).is_null().then_some(()));
        run.until(node, "ip rule | grep '^0:.*local' && ! ip rule | grep backpressure");
    }
    run.until("source", "ping -4 -c1 -W1 sink && ping -6 -c1 -W1 sink");
    run.interrupt().passed();
}

/// A 3 x 3 grid whose routers are of these kinds in turn.
fn mixed_grid_delivers(kinds: &[&str]) {
    let _machine = shared_machine();
    let nodes: String =
        (1..=9).zip(kinds.iter().cycle()).map(|(n, kind)| format!("  n{n}: {{routing: {kind}}}\n")).collect();
    let mut run = Run::lab(&format!(
        "routing: olsrv2\ngenerate: {{grid: [3, 3]}}\nlink-defaults: {{rate: 2mbit}}\nnodes:\n{nodes}"
    ))
    .converged();
    ping_all(&run, 9);
    // A burst fills queues and so takes detours. A packet that looped would come back with less TTL.
    let all_shortest = "test $(ping -c60 -l60 -s1200 -W3 n9 | grep -c 'ttl=252') = 60";
    run.until("n1", all_shortest);
    run.interrupt().passed();
}

const EXTENDED: [&str; 3] = [
    "{backpressure: true}",
    "{backpressure: true, flow-identifier: full, basic-neighbours: average}",
    "{backpressure: false}",
];

#[test]
fn extended_and_plain_routers_mix() {
    mixed_grid_delivers(&[&EXTENDED[..], &EXTENDED[..1]].concat());
}

#[test]
fn slow_extended_routers_mix_with_olsrd2() {
    if has_olsrd2("the backpressure interoperability test") {
        mixed_grid_delivers(&[&EXTENDED[..], &["olsrd2"]].concat());
    }
}

#[test]
fn alone_tenfold_overload_by_ten_thousand_flows_breaks_neither_memory_nor_neighbours() {
    let _machine = whole_machine();
    let mut run = idle_two_paths(&["routing.flow-identifier=full", "link-defaults.rate=2mbit"]);
    let memory = || {
        let script =
            "grep VmHWM /proc/$(ss -Hulpn 'sport = 269' | sed 's/.*pid=\\([0-9]*\\).*/\\1/;q')/status";
        run.sh("source", script).split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() / 1e3
    };
    let changes = || run.json("source", "meshbed-node --status")["counters"]["route_changes"].take();
    let (idle, changes_before) = (memory(), changes());
    // 40 Mbit/s into 4, for longer than a neighbour is held without a HELLO.
    let flood = r#"perl -MSocket -e '
        socket my $s, AF_INET, SOCK_DGRAM, 0; my ($start, $n) = (time, 0);
        while (time < $start + 10) {
            send $s, "x" x 1200, 0, pack_sockaddr_in 10000 + $n++ % 10000, inet_aton "10.0.0.3" for 1 .. 50;
            select undef, undef, undef, 0.01;
        } print $n'"#;
    let sent: u64 = run.sh("source", flood).parse().unwrap();
    let (queues, peak) = (queues(&run, "source"), memory());
    println!(
        "{sent} packets, {} queues, {} dropped; the daemon grew from {idle:.1} to {peak:.1} MB",
        queues["flows"], queues["dropped"]
    );
    assert!(sent > 20_000 && queues["dropped"].as_u64() > Some(sent / 2));
    assert!(peak - idle < 12.0);
    assert_eq!(changes(), changes_before);
    run.interrupt().passed();
}
