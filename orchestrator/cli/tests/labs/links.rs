//! Links do what they are set to, as measured by ping and iperf3.
//!
//! Here they run on the builtin engine, and `netem.rs` runs them again in a guest.

use crate::support::{Run, guest, lateness, quiet_machine, shared_machine};

fn start(lab: &str) -> Run {
    Run::on_engine(lab, if guest::is_inside() { "netem" } else { "builtin" })
}

/// Two nodes with fixed routes and neighbours, so that the link carries only the test's packets.
fn pair(settings: &str) -> Run {
    let run = start(&format!("routing: none\nlinks: [{{endpoints: [a, b], {settings}}}]"));
    for (node, other, address) in [("a", "b", "10.0.0.2"), ("b", "a", "10.0.0.1")] {
        let mac = run.sh(other, "cat /sys/class/net/eth1/address");
        run.sh(
            node,
            &format!("ip route add {address} dev eth1 && ip neigh add {address} dev eth1 lladdr {mac}"),
        );
    }
    run
}

/// The sequence number and round-trip milliseconds of each reply, in the order they came.
fn pings(run: &Run, count: u32, interval: f64) -> Vec<(u32, f64)> {
    // Long, because netem may corrupt the Ethernet header too, and a flipped bit in the source does no harm.
    let output = run.sh("a", &format!("ping -4 -n -s 600 -c {count} -i {interval} b"));
    let field = |line: &str, name: &str| line.split_once(name)?.1.split(' ').next()?.parse::<f64>().ok();
    output
        .lines()
        .filter_map(|line| Some((field(line, "icmp_seq=")? as u32, field(line, "time=")?)))
        .collect()
}

fn sorted_times(replies: &[(u32, f64)]) -> Vec<f64> {
    let mut times: Vec<_> = replies.iter().map(|&(_, time)| time).collect();
    times.sort_by(f64::total_cmp);
    times
}

/// `count` of `trials` lies in the 99.9% interval of a binomial distribution.
#[track_caller]
fn assert_binomial(what: &str, count: usize, trials: u32, chance: f64) {
    let (mean, spread) =
        (f64::from(trials) * chance, 3.29 * (f64::from(trials) * chance * (1.0 - chance)).sqrt());
    println!("{what}: {count} of {trials}; expected {mean} ± {spread:.0}");
    assert!((count as f64 - mean).abs() <= spread);
}

/// A guest is emulated, and shows only that a setting works.
fn tolerance(on_the_host: f64) -> f64 {
    if guest::is_inside() { 4.0 * on_the_host } else { on_the_host }
}

/// The bits per second that iperf3's server received.
pub(crate) fn iperf3(run: &Run, flags: &str) -> f64 {
    run.sh("b", "iperf3 --server --one-off --daemon");
    run.until("b", "ss -Hltn 'sport = 5201' | grep -q .");
    let result = run.json("a", &format!("iperf3 -4 --json --client b {flags}"));
    result["end"]["sum_received"]["bits_per_second"].as_f64().unwrap()
}

#[test]
fn loss_is_inside_the_binomial_interval() {
    let _machine = shared_machine();
    let replies = pings(&pair("loss: 10%, reverse: {loss: 0%}"), 5000, 0.001);
    assert_binomial("lost", 5000 - replies.len(), 5000, 0.1);
}

#[test]
fn quiet_rate_is_within_three_percent() {
    let _machine = quiet_machine();
    let received = iperf3(&pair("rate: 20mbit"), "--udp --bitrate 30M --length 1400 --time 4");
    // The rate is that of frames, which add Ethernet, IP and UDP headers.
    let frames = received * (1400.0 + 14.0 + 20.0 + 8.0) / 1400.0;
    println!("20 Mbit/s carried {:.3} Mbit/s", frames / 1e6);
    assert!((frames / 20e6 - 1.0).abs() < tolerance(0.03));
}

#[test]
fn quiet_median_delay_is_within_a_millisecond() {
    let _machine = quiet_machine();
    let mut run = pair("delay: 20ms, reverse: {delay: 5ms}");
    let times = sorted_times(&pings(&run, 200, 0.01));
    println!("20 ms and 5 ms gave a median round trip of {} ms", times[100]);
    // A busy host only ever adds, and the run says how much.
    let late = 1e3 * lateness(&run.interrupt().report);
    assert!(
        (times[5] - 25.0).abs() < tolerance(1.0) && times[100] - 25.0 < tolerance(1.0) + late,
        "{times:?}"
    );
}

#[test]
fn jitter_spreads_delays_and_keeps_order() {
    let _machine = shared_machine();
    let replies = pings(&pair("reverse: {delay: 50ms, jitter: 40ms}"), 200, 0.02);
    let times = sorted_times(&replies);
    assert!(replies.is_sorted_by_key(|&(seqno, _)| seqno));
    assert!(times[0] >= 10.0 && times[0] < 40.0 && times[times.len() - 1] > 80.0, "{times:?}");
}

#[test]
fn slow_packets_are_duplicated_reordered_and_corrupted() {
    let _machine = shared_machine();
    assert_binomial(
        "duplicated",
        pings(&pair("reverse: {duplicate: 20%}"), 1000, 0.001).len() - 1000,
        1000,
        0.2,
    );

    let replies = pings(&pair("reverse: {delay: 300ms, reorder: 25%}"), 400, 0.002);
    assert_binomial("early", replies.iter().filter(|&&(_, time)| time < 300.0).count(), 400, 0.25);
    assert!(!replies.is_sorted_by_key(|&(seqno, _)| seqno));

    let run = pair("corrupt: 30%, reverse: {corrupt: 0%}");
    assert_binomial("corrupted", 1000 - pings(&run, 1000, 0.001).len(), 1000, 0.3);
    assert!(run.json("b", "nstat -asj IcmpInCsumErrors")["kernel"]["IcmpInCsumErrors"].as_u64() > Some(0));
}

#[test]
fn losses_come_in_bursts() {
    let _machine = shared_machine();
    let replies = pings(&pair("reverse: {loss: 20%, burst: 5}"), 2000, 0.001);
    let bursts: Vec<_> =
        replies.windows(2).map(|two| two[1].0 - two[0].0 - 1).filter(|&lost| lost > 0).collect();
    let mean = f64::from(bursts.iter().sum::<u32>()) / bursts.len() as f64;
    assert!((3.3..6.7).contains(&mean), "{mean}");
}

#[test]
fn a_queue_holds_its_number_of_packets() {
    let _machine = shared_machine();
    let run = pair("rate: 100kbit, queue: 5, reverse: {rate: none}");
    // The kernel's own start-up messages must have left the queue.
    run.until("a", "ping -4 -c1 b");
    let output = run.sh("a", "ping -4 -c 50 -l 50 -s 1400 -w 3 -i 10 b || true");
    assert!((5..=6).contains(&output.matches("bytes from").count()), "{output}");
}

#[test]
fn a_long_fast_link_loses_nothing() {
    let _machine = shared_machine();
    let run = pair("delay: 4s, rate: 1gbit, reverse: {delay: 0}");
    // All at once, and five times what netem holds unless it is told otherwise.
    run.sh("a", "ping -4 -q -c 5000 -l 5000 -W 0.1 b || true");
    let count = |node, name: &str| run.json(node, &format!("nstat -aszj {name}"))["kernel"][name].as_u64();
    assert_eq!(count("a", "IcmpOutEchos"), Some(5000));
    // The link keeps its order, so the answer to this comes after all of them.
    run.sh("a", "ping -4 -c 1 -W 60 b");
    assert_eq!(count("b", "IcmpInEchos"), Some(5001));
}

#[test]
fn an_impaired_link_carries_wire_sized_packets_up_to_its_mtu() {
    let _machine = shared_machine();
    let run = pair("delay: 1ms, rate: 100mbit, mtu: 4000");
    assert!(iperf3(&run, "--bytes 4M") > 0.0);
    let received = &run.json("b", "ip -json -stats link show eth1")[0]["stats64"]["rx"];
    let mean_size = received["bytes"].as_u64().unwrap() / received["packets"].as_u64().unwrap();
    assert!((3000..=4014).contains(&mean_size), "{mean_size}");
}

#[test]
fn slow_a_link_that_started_clean_can_be_cut_taken_down_and_impaired() {
    let _machine = shared_machine();
    let lab = "
duration: 24s
links: [[a, b]]
events:
  - {at: 4s, link: [a, b], state: cut}
  - {at: 8s, link: [a, b], state: up}
  - {at: 12s, link: [a, b], state: down}
  - {at: 16s, link: [a, b], state: up, set: {delay: 100ms}}
  - {at: 20s, link: [b, a], set: {delay: 200ms, reverse: {delay: 100ms}}}
expect:
  - {by: 4s, node: a, run: ping -c1 -W1 b}
  - {by: 8s, node: a, run: '! ping -c1 -W1 b && grep 1 /sys/class/net/eth1/carrier'}
  - {by: 12s, node: a, run: ping -c1 -W1 b}
  - {by: 16s, node: b, run: grep 0 /sys/class/net/eth1/carrier}
  - {by: 20s, node: a, run: ping -c1 -W1 b | grep 'time=2.. ms'}
  - {by: 24s, node: a, run: ping -c1 -W1 b | grep 'time=3.. ms'}
";
    start(lab).decided().passed();
}
