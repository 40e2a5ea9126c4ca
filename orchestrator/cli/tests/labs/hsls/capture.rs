//! What is on the wire, as tshark reads it with our dissector.

use std::collections::BTreeSet;
use std::process::Command;

use crate::support::{Run, eventually, shared_machine, succeed};

const DISSECTOR: &str = concat!("lua_script:", env!("CARGO_MANIFEST_DIR"), "/../../wireshark/hsls.lua");

/// Captures in a node until the lab ends. Returns once that has begun.
fn capture(run: &Run, node: &str) {
    run.sh(node, "dumpcap -q -i eth1 -f 'udp port 6698' -a duration:240 -P -w - >live.pcap 2>dumpcap.log &");
    run.until(node, "test -s live.pcap");
}

/// A line for each packet that passes the filter, with the values of the fields.
fn fields(run: &Run, file: &str, filter: &str, fields: &[&str]) -> Vec<String> {
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-X", DISSECTOR, "-Y", filter, "-T", "fields", "-r"]).arg(run.path(file));
    let output =
        tshark.args(fields.iter().flat_map(|field| ["-e", field])).output().expect("run scripts/test");
    let complaint = String::from_utf8_lossy(&output.stderr);
    // The capture is still being written.
    assert!(output.status.success() || complaint.contains("cut short"), "{complaint}");
    String::from_utf8_lossy(&output.stdout).lines().map(String::from).collect()
}

#[test]
fn slow_under_constant_change_captured_updates_carry_doubling_hop_limits() {
    let _machine = shared_machine();
    let flap = |step: u32| {
        let state = if step.is_multiple_of(2) { "down" } else { "up" };
        format!("  - {{at: {}ms, link: [n1, spur], state: {state}}}\n", 2000 + 400 * step)
    };
    let run = Run::lab(&format!(
        "routing: {{protocol: hsls, metric: hop, hello-interval: 100ms, tick: 1s}}
generate: {{line: 19}}
nodes: [spur]
links: [[n1, spur]]
events:\n{}",
        (0..500).map(flap).collect::<String>()
    ));
    capture(&run, "n2");
    let filter = r#"hsls.sender == "10.0.0.1" && hsls.numbered == 1 && ipv6.dst == ff02::114"#;
    // tshark is slow to start, so it is not asked before the answer can be there.
    run.until("n1", r#"meshbed-node --status | grep -qE '"tick": (9|1[0-5]),'"#);
    let limits = eventually("the schedule had started again and counted eight ticks", || {
        let mut limits = Vec::new();
        for line in fields(&run, "live.pcap", filter, &["hsls.update.origin", "hsls.update.hop_limit"]) {
            let (origins, values) = line.split_once('\t').unwrap();
            let own = origins.split(',').zip(values.split(',')).filter(|&(origin, _)| origin == "10.0.0.1");
            limits.extend(own.map(|(_, limit)| limit.parse::<u8>().unwrap()));
        }
        limits.windows(9).any(|window| window == [255, 2, 4, 2, 8, 2, 4, 2, 16]).then_some(limits)
    });
    println!("hop limits: {limits:?}");
}

#[test]
fn slow_the_dissector_reads_every_message_and_survives_damage() {
    let _machine = shared_machine();
    let many: Vec<_> = (0..100).map(|n| format!("'fd01:{n:x}::/32'")).collect();
    let mut run = Run::lab("routing: none\nlinks: [{endpoints: [a, b], loss: 30%}]");
    capture(&run, "a");
    let common = "protocol: hsls, hello-interval: 50ms, refresh-interval: 400ms";
    let a = format!(
        "routing: {{{common}, beacon-carrier: ip, return-time: 90s}}\nannounce: [10.0.0.1, {}]",
        many.join(", ")
    );
    let b = format!("routing: {{{common}, names: [café], gateway-cost: 77}}\nannounce: ['fd6d::2', '::/0']");
    for (node, config) in [("a", a), ("b", b)] {
        std::fs::write(run.path(&format!("{node}.yaml")), config).unwrap();
        run.sh(
            node,
            &format!("meshbed-node --config {node}.yaml eth1 >{node}.log 2>&1 & echo $! >{node}.pid"),
        );
    }
    run.until("a", "meshbed-node --lookup café && ip -6 route | grep default");
    let values = |filter: &str, field: &str| -> BTreeSet<String> {
        let lines = fields(&run, "live.pcap", filter, &[field]);
        lines.iter().flat_map(|line| line.split(',')).map(String::from).collect()
    };
    eventually("each kind of message was captured", || {
        (values("hsls", "hsls.message").len() == 5).then_some(())
    });
    run.sh("a", "kill $(cat a.pid)");
    eventually("the BYE was captured", || {
        values("etx.bye == 1", "etx.return_time").contains("90").then_some(())
    });

    let address = run.sh("b", "ip -6 -brief address show eth1 | grep -o 'fe80[^/]*'");
    let columns = [
        ("hsls.sender", "fd6d::2"),
        ("hsls.update.parts", "2"),
        ("hsls.update.hop_limit", "255"),
        ("hsls.link", "10.0.0.1"),
        ("hsls.prefix", "fd01:63::/32"),
        ("hsls.gateway.cost", "77"),
        ("hsls.name", "café"),
        ("hsls.name.address", "fd6d::2"),
        ("hsls.database.from", ":: part 0"),
        ("etx.init", "1"),
        ("etx.unicast", "1"),
        ("etx.interval", "2"),
        ("etx.seqno", "0"),
        ("etx.peer", address.trim()),
        ("_ws.col.Protocol", "ETX"),
    ];
    let rows = fields(&run, "live.pcap", "udp", &columns.iter().map(|&(field, _)| field).collect::<Vec<_>>());
    for (index, (field, value)) in columns.iter().enumerate() {
        let has = |row: &String| row.split('\t').nth(index).unwrap().split(',').any(|found| found == *value);
        assert!(rows.iter().any(has), "no packet has {field} = {value}");
    }
    assert_eq!(values("hsls && etx", "hsls.sender"), ["fd6d::2".into()].into());
    assert_eq!(values("etx.padding", "ipv6.plen"), [(512 - 40).to_string()].into());
    assert_eq!(
        values("_ws.malformed || hsls.malformed || _ws.lua.error || !(hsls || etx)", "frame.number"),
        [].into()
    );

    run.interrupt();
    let [live, damaged] = ["live.pcap", "damaged.pcap"].map(|file| run.path(file));
    succeed(Command::new("editcap").args(["-E", "0.02", "-o", "62", "--seed", "1"]).args([live, damaged]));
    assert!(!fields(&run, "damaged.pcap", "hsls.malformed", &["frame.number"]).is_empty());
    assert_eq!(fields(&run, "damaged.pcap", "_ws.lua.error", &["_ws.expert.message"]), [""; 0]);
}
