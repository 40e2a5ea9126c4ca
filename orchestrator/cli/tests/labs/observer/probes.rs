//! Labs that are judged by real packets.

use serde_json::{Value, json};

use super::{case, verdicts};
use crate::support::api::{Api, live};
use crate::support::{Run, shared_machine, succeed};

/// Static routes over one link, with these settings.
fn pair(settings: &str) -> Run {
    let run =
        Run::lab(&format!("observe: probes\nrouting: none\nlinks: [{{endpoints: [a, b], {settings}}}]"));
    for (node, other) in [("a", 2), ("b", 1)] {
        let mac = run.sh(["b", "a"][2 - other], "cat /sys/class/net/eth1/address");
        for address in [format!("10.0.0.{other}"), format!("fd6d::{other}")] {
            run.sh(
                node,
                &format!(
                    "ip route add {address} dev eth1 && ip neigh replace {address} dev eth1 lladdr {mac}"
                ),
            );
        }
    }
    run.converged()
}

fn time(event: &Value) -> f64 {
    event["t"].as_f64().unwrap()
}

#[test]
fn probes_cross_a_bridge_and_claim_nothing_of_paths() {
    let _machine = shared_machine();
    let lab = case("bridge-by-hand").replace("duration: 6s", "observe: probes")
        + "  - {path: [a, sw, b]}\n  - {loop: {max: 1h}}\n  - {availability: {min: 1%}}\n";
    let mut run = live(&lab);
    // The bridge's own address is announced by nobody.
    run.event("reachability", |event| event["delivered"] == 6 && event["pairs"] == 12);
    assert_eq!(Api::of(&run).json("path?from=a&to=b")["ipv4"]["outcome"], "unknown");
    let finished = run.interrupt();
    let (report, routing) = (&finished.report, &finished.report["routing"]);
    assert_eq!(verdicts(report), [true, false, false, false, true], "{}", finished.output);
    assert!(report["expectations"][1]["seen"].as_str().unwrap().contains(" probe from "), "{report}");
    assert_eq!(report["observer"], "probes");
    for key in ["loop_s", "black_hole_s", "stretch", "airtime_stretch", "route_changes"] {
        assert_eq!(routing[key], Value::Null, "{key}");
    }
    assert!(finished.output.contains("this cannot pass: path a > sw > b"), "{}", finished.output);
    assert!(run.read("out/lab.yaml").contains("observe: probes"));
}

#[test]
fn probes_time_a_repair_and_are_counted_as_the_kernel_counts_them() {
    let _machine = shared_machine();
    let mut run = pair("delay: 2ms");
    // Only packets show this fault. The action beside it is what its repair is timed from.
    run.sh("b", "ip address del 10.0.0.2/32 dev lo");
    succeed(&mut run.about("link a b --delay 3ms"));
    let acted = time(&run.event("action", |_| true));
    let seen = run.event("reachability", |event| event["probes"]["began_s"].as_f64() > Some(acted + 1.0));
    assert_eq!(json!([seen["delivered"], seen["pairs"]]), json!([0, 2]));
    run.sh("b", "ip address add 10.0.0.2/32 dev lo");
    let mended = run.event("reachability", |event| time(event) > time(&seen) && event["delivered"] == 2);

    let sent = |run: &Run| -> u64 {
        let counts = ["a", "b"]
            .map(|node| run.json(node, "nstat -asjz UdpOutDatagrams Udp6OutDatagrams")["kernel"].take());
        counts.iter().flat_map(|counts| counts.as_object().unwrap().values()).filter_map(Value::as_u64).sum()
    };
    let least = sent(&run);
    assert!(mended["probes"]["packets"].as_u64() <= Some(least));
    run.event("reachability", |event| event["probes"]["packets"].as_u64() >= Some(least));
    let report = run.interrupt().passed();
    let change = report["events"].as_array().unwrap().last().unwrap();
    let repaired = change["at_s"].as_f64().unwrap() + change["repair_s"].as_f64().unwrap();
    assert!((repaired - time(&mended)).abs() < 1e-3, "{report}");
    let (routing, probes) = (&report["routing"], &report["probes"]);
    assert!(routing["availability"].as_f64() < Some(1.0) && routing["control_bytes"] == 0, "{report}");
    assert!(probes["resolution_s"].as_f64() >= Some(0.1), "{report}");
    assert!(probes["packets"].as_f64() < report["timing"]["run_s"].as_f64().map(|seconds| 400.0 * seconds));
}

#[test]
fn slow_mere_loss_is_no_outage_to_probes() {
    let _machine = shared_machine();
    for mut run in ["loss: 45%", "loss: 20%, burst: 4"].map(pair) {
        let converged = run.event("reachability", |event| event["delivered"] == 2);
        run.event("reachability", |event| time(event) > time(&converged) + 8.0);
        let routing = run.interrupt().passed()["routing"].take();
        assert!(routing["availability"].as_f64() > Some(0.9), "{routing}");
    }
}

#[test]
fn probes_are_chosen_for_software_that_needs_them() {
    let observer = |lab: &str| {
        let plan =
            meshbed_model::Plan::parse(&format!("links: [[a, b]]\n{lab}"), "lab".as_ref(), &[]).unwrap();
        plan.to_json()["observer"].take()
    };
    let command = |command| format!("routing: {{protocol: command, command: '{command}'}}");
    let labs = [
        command("/usr/sbin/batctl if add eth1; sleep 99"),
        command("exec yggdrasil -autoconf"),
        command("yggdrasil -autoconf") + "\nobserve: routes",
        command("babeld -L yggdrasil.log eth1"),
        "observe: auto".into(),
    ];
    assert_eq!(
        json!(labs.map(|lab| observer(&lab))),
        json!(["probes", "probes", "routes", "routes", "routes"])
    );
}
