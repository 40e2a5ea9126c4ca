//! The pings that check the routes at the end of a run.

use serde_json::Value;

use super::{case, verdicts};
use crate::support::{Run, shared_machine};

/// A line of three with static routes, which no busy host can make change.
fn line(settings: &str) -> Run {
    let run = Run::lab(&format!(
        "routing: none\nlinks: [{{endpoints: [a, b], {settings}}}, [b, c]]\nfamilies: [ipv4]
expect: [{{converged: true}}, {{path: [a, b, c]}}, {{path: [b, c]}}]"
    ));
    for (node, routes) in [("a", "2:2:1 3:2:1"), ("b", "1:1:1 3:3:2"), ("c", "1:2:1 2:2:1")] {
        for route in routes.split(' ') {
            let [to, via, port] = route.split(':').collect::<Vec<_>>()[..] else { unreachable!() };
            run.sh(node, &format!("ip route add 10.0.0.{to} via 10.0.0.{via} dev eth{port} onlink"));
        }
    }
    run.converged()
}

fn disagreements(report: &Value) -> Vec<&str> {
    let all = report["warnings"].as_array().unwrap().iter().map(|warning| warning.as_str().unwrap());
    all.filter(|warning| warning.contains("packets")).collect()
}

#[test]
fn a_firewall_is_named_and_the_verdicts_that_it_touches_are_withheld() {
    let _machine = shared_machine();
    let mut run = line("delay: 5ms, loss: 2%");
    run.sh(
        "b",
        "nft 'add table inet f; add chain inet f f { type filter hook forward priority 0; policy drop; }'",
    );
    assert!(!run.exec("a", "ping -c1 -W1 c").status.success());
    let report = run.interrupt().report;
    assert_eq!(verdicts(&report), [false, false, true], "{report}");
    let [warning] = disagreements(&report)[..] else { panic!("{report}") };
    assert!(warning.contains("2 of 6 checks: an IPv4 ping from a to c gets no reply"), "{warning}");
    // The check took seconds, and the lab's clock stood still.
    let verdict = report["expectations"][0]["at_s"].as_f64().unwrap();
    assert!(report["timing"]["run_s"].as_f64() < Some(verdict + 2.5), "{report}");
}

#[test]
fn a_source_address_that_nobody_can_answer_is_named() {
    let _machine = shared_machine();
    let mut run = line("delay: 0ms");
    run.sh(
        "a",
        "ip address add 192.0.2.7/32 dev eth1 && ip route replace 10.0.0.3 via 10.0.0.2 dev eth1 onlink",
    );
    assert!(!run.exec("a", "ping -c1 -W1 c").status.success());
    let now = run.event("traffic", |event| event["links"].to_string().contains("packets"))["t"].as_f64();
    run.event("traffic", |event| event["t"].as_f64() > now);
    let report = run.interrupt().report;
    assert!(
        disagreements(&report).concat().contains("its source address is 192.0.2.7, not that of a"),
        "{report}"
    );
}

#[test]
fn routes_for_the_node_s_own_address_alone_are_no_disagreement() {
    let _machine = shared_machine();
    let mut run = line("delay: 0ms");
    run.sh("a", "ip route add 10.0.0.3 via 10.0.0.2 dev eth1 onlink table 7 && ip route del 10.0.0.3");
    let broken =
        run.event("routes", |event| event["node"] == 0 && event["ipv4"].to_string().contains("null"));
    run.sh("a", "ip rule add from 10.0.0.1 table 7 && ping -c1 -I 10.0.0.1 c && ! ping -c1 c");
    run.event("reachability", |event| event["delivered"] == 6 && event["t"].as_f64() > broken["t"].as_f64());
    assert_eq!(disagreements(&run.interrupt().passed()), [""; 0]);
}

#[test]
fn slow_loss_delay_and_slow_links_are_no_disagreement() {
    let _machine = shared_machine();
    let links = [
        "loss: 45%",
        "loss: 8%",
        "loss: 5%, burst: 30",
        "delay: 700ms",
        "rate: 8kbit, queue: 1",
        "corrupt: 9%",
    ];
    for mut run in links.map(line) {
        assert_eq!(disagreements(&run.interrupt().passed()), [""; 0]);
    }
}

#[test]
fn packets_that_arrive_without_routes_suggest_probes() {
    let _machine = shared_machine();
    let lab =
        case("bridge-by-hand").replace("duration: 6s", "").replace("converged: true", "converged: false");
    let mut run = Run::lab(&lab);
    for (node, others) in [("a", "b c"), ("b", "a c"), ("c", "a b")] {
        run.until(
            node,
            &format!("for to in {others}; do ping -4 -c1 -W1 $to && ping -6 -c1 -W1 $to || exit; done"),
        );
    }
    let report = run.interrupt().report;
    assert!(disagreements(&report).concat().contains("use `observe: probes`"), "{report}");
    assert_eq!(verdicts(&report), [true, false]);
}
