//! Verdicts on routes as other software writes them.

mod differential;
mod frr;
mod packet_check;
mod probes;

use std::fs;

use serde_json::{Value, json};

use crate::support::api::{Api, live};
use crate::support::{Run, eventually, quiet_machine, shared_machine, succeed};

fn case(name: &str) -> String {
    fs::read_to_string(format!("{}/tests/fixtures/verdicts/{name}.yaml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn verdicts(report: &Value) -> Vec<&Value> {
    report["expectations"].as_array().unwrap().iter().map(|expectation| &expectation["passed"]).collect()
}

/// A busy host adds others.
fn observer_s_warnings(report: &Value) -> Vec<&str> {
    let all = report["warnings"].as_array().unwrap().iter().map(|warning| warning.as_str().unwrap());
    all.filter(|warning| warning.starts_with("the observer")).collect()
}

#[test]
fn quiet_changes_that_the_kernel_announces_oddly_or_not_at_all_are_followed() {
    let _machine = quiet_machine();
    for mut run in ["ecmp6", "nexthop-carrier", "link-ipv4-source"].map(|name| Run::lab(&case(name))) {
        run.wait().passed();
    }
}

#[test]
fn one_dead_next_hop_of_two_is_a_black_hole() {
    let _machine = shared_machine();
    let mut run = live(&case("ecmp").replace("duration: 4s", ""));
    run.event("reachability", |event| event["black_holes"] == 2);
    let path = Api::of(&run).json("path?from=a&to=b")["ipv4"].take();
    assert_eq!(json!([path["outcome"], path["links"], path["other_links"]]), json!(["dead_link", [1], [0]]));
    assert_eq!(Api::of(&run).json("faults")["black_holes"], json!([0, 1]));
    assert_eq!(succeed(&mut run.about("routes a")).matches(" multipath ").count(), 2);
    let hole = run.event("reachability", |event| event["black_holes"] == 2)["t"].as_f64();
    run.event("flow", |event| event["t"].as_f64() > hole);
    let finished = run.interrupt();
    assert_eq!(verdicts(&finished.report), [false, false]);
    assert!(!finished.output.contains("add `families"), "{}", finished.output);
}

#[test]
fn routes_in_another_table_count_and_are_listed() {
    let _machine = shared_machine();
    let mut run = Run::lab(&case("table").replace("duration: 10s", "")).converged();
    let listed: Value = serde_json::from_str(&succeed(&mut run.about("routes a --json"))).unwrap();
    let route = listed["routes"].as_array().unwrap().iter().find(|route| route["prefix"] == "10.0.0.3/32");
    assert_eq!(route.map(|route| json!([route["table"], route["neighbour"]])), Some(json!([100, "b"])));
    assert_eq!(observer_s_warnings(&run.interrupt().passed()), [""; 0]);
}

#[test]
fn quiet_a_protocol_of_one_family_passes_with_the_key_that_is_suggested_without_it() {
    let _machine = quiet_machine();
    let [by_routes, by_probes, mut with] =
        ["", "observe: probes", "families: [ipv4]"].map(|key| Run::lab(&(case("ipv4-only") + key)));
    for finished in [by_routes, by_probes].map(|mut without| without.wait()) {
        assert!(
            finished.code == Some(1) && finished.output.contains("add `families: [ipv4]`"),
            "{}",
            finished.output
        );
    }
    with.wait().passed();
    assert!(with.read("out/lab.yaml").contains("families:\n- ipv4"));
}

#[test]
fn each_daemon_routes_either_family_alone() {
    let _machine = shared_machine();
    for (family, has, lacks) in [("ipv4", "10.0.0.1", "fd6d::1"), ("ipv6", "fd6d::1", "10.0.0.1")] {
        let lab = |protocol: &str| {
            format!(
                "families: [{family}]\nrouting: {{protocol: {protocol}, hello-interval: 500ms}}
nodes: {{a: , b: , c: , pc: {{routing: host}}}}\nlinks: [[a, b], [b, c], [c, pc]]\nflows: [{{from: a, to: pc, rate: 50kbit}}]"
            )
        };
        for protocol in ["babel", "olsrv2", "hsls"] {
            let report = Run::simulation(&lab(protocol), &["--duration", "30s"]).wait().passed();
            assert_eq!(
                json!([report["routing"]["delivered"], report["routing"]["stretch"]]),
                json!([12, 1.0])
            );
        }
        for run in ["babel", "olsrv2", "hsls", "babeld", "bird"].map(|protocol| Run::lab(&lab(protocol))) {
            let run = run.converged();
            run.until("a", "ping -c1 -W1 pc");
            run.event("flow", |event| event["total"]["goodput_bps"].as_f64() > Some(0.0));
            let addresses = run.sh("a", "ip -brief address show lo");
            assert!(addresses.contains(has) && !addresses.contains(lacks), "{addresses}");
        }
    }
    let refused =
        Run::simulation("families: [ipv4]\nlinks: [[a, b]]\nflows: [{from: a, to: b, family: ipv6}]", &[])
            .wait();
    assert!(refused.code == Some(2) && refused.output.contains("leave out IPv6"), "{}", refused.output);
}

#[test]
fn a_rule_that_cannot_be_evaluated_is_named_and_passes_nothing() {
    let _machine = shared_machine();
    let expect = "[{converged: true}, {converged: false}, {path: [a, b]}, {loop: {max: 0s}}, {path: [b, a]}]";
    let mut run = Run::lab(&format!("links: [[a, b]]\nexpect: {expect}")).converged();
    // Whichever way the first goes, the packet goes the same way.
    run.sh("a", "ip rule add pref 10 dport 53 lookup main && ip -6 rule add pref 20 fwmark 7 prohibit");
    run.event("reachability", |event| event["unknown"] == 1);
    let report = run.interrupt().report;
    assert_eq!(verdicts(&report), [false, false, false, false, true]);
    let warnings = observer_s_warnings(&report);
    assert!(
        warnings.len() == 1 && warnings[0].contains("IPv6 rule 20 of a, which uses `fwmark`"),
        "{report}"
    );
}

#[test]
fn a_router_that_does_not_forward_is_a_black_hole() {
    let _machine = shared_machine();
    let run = live("links: [[a, b], [b, c]]").converged();
    for (family, setting) in [("4", "net.ipv4.conf.eth1.forwarding"), ("6", "net.ipv6.conf.all.forwarding")] {
        for (value, outcome) in [(0, "no_route"), (1, "delivered")] {
            run.sh("b", &format!("echo {value} > /proc/sys/{}", setting.replace('.', "/")));
            eventually("the observer had noticed", || {
                (Api::of(&run).json("path?from=a&to=c")[format!("ipv{family}")]["outcome"] == outcome)
                    .then_some(())
            });
            run.until("a", &format!("{} ping -{family} -c1 -W1 c", if value == 0 { "!" } else { "" }));
        }
    }
}

#[test]
fn babeld_takes_the_least_rtt_settings_that_a_lab_may_have() {
    let _machine = shared_machine();
    let routing =
        "{protocol: babeld, hello-interval: 200ms, max-rtt-penalty: 0, rtt-min: 0s, rtt-max: 0.5ms}";
    let mut run = Run::lab(&format!("routing: {routing}\nlinks: [[a, b]]")).converged();
    assert!(!run.read("out/logs/a.log").contains("rtt-max"));
    run.interrupt().passed();
}
