//! OLSRv2 on real namespaces, among its own kind and among olsrd2.

use std::io::Write;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{MESHBED, Run, eventually, example, shared_machine};

/// Whether `MESHBED_OLSRD2` names the daemon. Debian has no package of it, so tests may go without.
pub(crate) fn has_olsrd2(test: &str) -> bool {
    let present = std::env::var_os("MESHBED_OLSRD2").is_some();
    if !present {
        // Written directly, because the test harness hides what `eprintln!` prints.
        writeln!(std::io::stderr(), "SKIPPED: {test} needs the path of olsrd2 in $MESHBED_OLSRD2").ok();
    }
    present
}

fn status(run: &Run, node: &str) -> Value {
    run.json(node, "meshbed-node --status")
}

fn route(status: &Value, prefix: &str) -> Value {
    status["routes"]
        .as_array()
        .unwrap()
        .iter()
        .find(|route| route["prefix"] == prefix)
        .cloned()
        .unwrap_or_default()
}

pub(crate) fn ping_all(run: &Run, count: usize) {
    let script =
        format!("for n in $(seq {count}); do ping -4 -c1 -W1 n$n && ping -6 -c1 -W1 n$n || exit; done");
    (1..=count).for_each(|from| run.until(&format!("n{from}"), &script));
}

#[test]
fn slow_dat_carries_ten_times_what_hop_count_and_etx_do() {
    let _machine = shared_machine();
    let routings = ["routing.metric=dat", "routing.metric=hop", "routing={protocol: babel, metric: etx}"];
    let runs = routings.map(|routing| {
        let arguments = ["run", "lab.yaml", "--no-dashboard", "--set", routing, "--set", "expect=[]"];
        Run::start(&example("fast-detour"), &arguments, || Command::new(MESHBED))
    });
    let [dat, hop, etx] =
        runs.map(|mut run| run.wait().passed()["flows"]["bulk"]["goodput_bps"].as_f64().unwrap() / 1e6);
    println!("goodput in Mbit/s: DAT {dat:.2}, hop count {hop:.2}, Babel's ETX {etx:.2}");
    assert!(dat >= 10.0 * hop.max(etx) && hop.min(etx) > 0.5);
}

#[test]
fn the_daemon_shows_the_rate_that_the_lab_or_anyone_else_feeds_it() {
    let _machine = shared_machine();
    let lab = "routing: {protocol: olsrv2, hello-interval: 500ms, dat-refresh-interval: 200ms}
links: [{endpoints: [a, b], rate: 54mbit, reverse: {rate: 1mbit}}, [b, c]]
events: [{at: 1s, link: [b, c], set: {rate: 6mbit}}]";
    let mut run = Run::lab(lab).converged();
    let costs = |node, index: usize| {
        let neighbour = status(&run, node)["neighbours"]
            .as_array()?
            .iter()
            .find(|n| n["interface"] == format!("eth{index}"))
            .cloned()?;
        Some(json!([neighbour["rxcost"], neighbour["txcost"], neighbour["detail"]["dat"]["speed_bps"]]))
    };
    let until = |node, index, expected: Value| {
        eventually("the metrics settled", || costs(node, index).filter(|seen| *seen == expected))
    };
    until("a", 1, json!([2104, 39, 996_745]));
    until("b", 2, json!([350, 350, 5_991_863]));

    let report = r#"report [{"interface": "eth1", "bitrate_bps": 11000000}]"#;
    let socket =
        format!("/proc/{}/root/run/meshbed/nodes/a.sock", crate::cleanup::processes(&run).last().unwrap());
    writeln!(std::os::unix::net::UnixStream::connect(socket).unwrap(), "{report}").unwrap();
    until("a", 1, json!([191, 39, 10_979_853]));

    let netjson = eventually("a's view was whole", || {
        Some(run.json("a", "meshbed-node --netjson"))
            .filter(|all| all["collection"][1]["routes"][1]["cost"] == 39 + 350)
    });
    let graph = &netjson["collection"][0];
    assert_eq!(
        (&graph["type"], &graph["metric"], &graph["router_id"]),
        (&json!("NetworkGraph"), &json!("dat"), &json!("10.0.0.1"))
    );
    assert!(
        graph["links"]
            .as_array()
            .unwrap()
            .contains(&json!({"source": "10.0.0.2", "target": "10.0.0.3", "cost": 350}))
    );
    run.interrupt().passed();
}

#[test]
fn a_keyed_mesh_routes_to_a_gateway_and_shuts_out_a_stranger() {
    let _machine = shared_machine();
    let lab = "routing: {protocol: olsrv2, key: 'sésame; $(ouvre) \"toi\"', hello-interval: 500ms}
generate: {line: 5}
nodes: {n4: {announce: [192.0.2.0/24, '::/0']}, n5: {routing: {key: other}}}";
    let mut run = Run::lab(lab);
    ping_all(&run, 4);
    run.sh("n4", "ip address add 192.0.2.9/32 dev lo && ip address add 2001:db8::9/128 dev lo");
    run.until("n1", "ping -c1 -W1 192.0.2.9 && ping -c1 -W1 2001:db8::9");
    let stranger = eventually("n5 had heard n4", || {
        Some(status(&run, "n5")).filter(|s| s["counters"]["packets_rejected"].as_u64() > Some(3))
    });
    assert_eq!(
        (&stranger["neighbours"], route(&status(&run, "n4"), "10.0.0.5/32")),
        (&json!([]), Value::Null)
    );
    run.interrupt().passed();
}

#[test]
fn ipv4_travels_over_ipv4_once_a_link_has_addresses() {
    let _machine = shared_machine();
    let mut run =
        Run::lab("routing: {protocol: olsrv2, hello-interval: 500ms}\ngenerate: {line: 3}").converged();
    assert!(run.sh("n1", "ip route get 10.0.0.3").contains("via inet6 fe80::"));
    run.sh("n1", "ip address add 192.0.2.1/30 dev eth1");
    run.sh("n2", "ip address add 192.0.2.2/30 dev eth1");
    run.until("n1", "ip route get 10.0.0.3 | grep 'via 192.0.2.2'");
    run.until("n3", "ping -c1 -W1 192.0.2.1");
    run.interrupt().passed();
}

/// What olsrd2 answers on its own loopback interface.
fn ask_olsrd2(run: &Run, node: &str, question: &str) -> Value {
    let answer = run
        .sh(node, &format!("bash -c 'exec 3<>/dev/tcp/127.0.0.1/2009; echo /{question}/quit >&3; cat <&3'"));
    let mut values = serde_json::Deserializer::from_str(&answer).into_iter::<Value>();
    values.next().unwrap().unwrap()
}

#[test]
fn slow_a_grid_that_alternates_with_olsrd2_converges_and_repairs() {
    if !has_olsrd2("the OLSRv2 interoperability test") {
        return;
    }
    let _machine = shared_machine();
    let theirs =
        (0..16).filter(|n| (n / 4 + n % 4) % 2 == 1).map(|n| format!("  n{}: {{routing: olsrd2}}\n", n + 1));
    // The top row is slow, so the way from n1 or n2 to n4 is through the second row.
    let slow =
        ["n1, n2", "n2, n3", "n3, n4"].map(|ends| format!("{{endpoints: [{ends}], rate: 1mbit}}")).join(", ");
    let lab = format!(
        "routing: {{protocol: olsrv2, hello-hold-time: 6s}}\ngenerate: {{grid: [4, 4]}}\nlink-defaults: {{rate: 54mbit}}\nlinks: [{slow}]\nnodes:\n{}",
        theirs.collect::<String>()
    );
    let mut run = Run::lab(&lab).converged();
    ping_all(&run, 16);

    // Every link joins the two kinds. So a router knows the far corner's links only if both relay TCs,
    // and its costs add up only if each takes the other's metrics.
    for (far, near) in [("10.0.0.16/32", "10.0.0.4/32"), ("fd6d::10/128", "fd6d::4/128")] {
        let in_hops = |metric: &Value| (metric.as_f64().unwrap_or(0.0) / 39.0).round();
        eventually("our costs were those of the fast paths", || {
            let status = status(&run, "n1");
            ([far, near].map(|prefix| in_hops(&route(&status, prefix)["metric"])) == [6.0, 5.0]).then_some(())
        });
        eventually("olsrd2's were too", || {
            let tables = ask_olsrd2(&run, "n2", "netjsoninfo route");
            let routes =
                tables["collection"].as_array()?.iter().flat_map(|table| table["routes"].as_array().unwrap());
            let cost = |prefix: &str| {
                routes
                    .clone()
                    .find(|route| route["destination"] == prefix.split('/').next().unwrap())
                    .map(|route| in_hops(&route["cost"]))
            };
            ([far, near].map(cost) == [Some(5.0), Some(4.0)]).then_some(())
        });
    }

    // Both ends keep their carrier, and hear nothing more.
    run.sh("n6", "tc qdisc add dev eth3 root pfifo limit 0 && tc qdisc add dev eth4 root pfifo limit 0");
    run.until("n6", "! ip route get 10.0.0.7 | grep eth3 && ! ip route get 10.0.0.10 | grep eth4");
    ping_all(&run, 16);
    run.interrupt().passed();
}
