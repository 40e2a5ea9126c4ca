//! The netem engine, in a guest.

use serde_json::json;

use crate::support::{Run, guest, whole_machine};

#[test]
fn alone_the_link_tests_pass_and_tc_shows_the_qdisc() {
    let _machine = whole_machine();
    if !guest::is_inside() {
        return guest::test(&["links::", "netem::"], 11);
    }
    let lab = "
routing: none
links:
  - {endpoints: [a, b], delay: 20ms, jitter: 2ms, loss: 40%, burst: 4, duplicate: 1%, corrupt: 2%, reorder: 3%, rate: 5mbit}
  - {endpoints: [a, c], delay: 20ms, loss: 40%, burst: 4, duplicate: 1%, corrupt: 2%, reorder: 3%}
  - [a, d]
events:
  - {at: 0s, link: [a, c], set: {delay: 7ms, loss: 0%, duplicate: 0%, corrupt: 0%, reorder: 0%}}
";
    let mut run = Run::lab(lab);
    run.until("a", "tc qdisc show dev eth2 | grep 'delay 7ms'");
    let shown = run.sh("a", "tc qdisc show");
    println!("{shown}");
    let line = |interface: &str| {
        shown.lines().find(|line| line.contains(interface) && line.contains("root")).unwrap()
    };
    let options =
        ["delay 20ms  2ms", "loss gemodel p 16.6667% r 25%", "duplicate 1%", "reorder 3%", "corrupt 2%"];
    assert!(line("eth1").contains("netem") && options.iter().all(|option| line("eth1").contains(option)));
    assert!(!["loss", "duplicate", "reorder", "corrupt"].iter().any(|option| line("eth2").contains(option)));
    assert!(line("eth3").contains("noqueue"));

    run.sh("a", "ping -c 300 -i 0.002 -W 1 ff02::1%eth1");
    let forward = |event: &serde_json::Value| event["links"][0]["forward"].clone();
    let measured = forward(&run.event("traffic", |event| forward(event)["packets"].as_u64() >= Some(300)));
    assert!((50..200).contains(&measured["lost"].as_u64().unwrap()), "{measured}");
    let finished = run.interrupt();
    assert!(finished.output.contains("netem engine"));
    assert_eq!(finished.passed()["engine"], json!("netem"));

    // With hardly any room between two devices, the kernel itself drops what netem lets go, and the run says so.
    let (backlog, lab) =
        ("/proc/sys/net/core/netdev_max_backlog", "routing: none\nlinks: [{endpoints: [a, b], delay: 1s}]");
    let roomy = std::fs::read(backlog).unwrap();
    std::fs::write(backlog, "1").unwrap();
    let mut run = Run::lab(lab);
    run.sh("a", "ping -q -c 3000 -l 3000 -W 3 ff02::1%eth1");
    run.until("a", "tc -s qdisc show dev eth1 | grep 'backlog 0b'");
    std::fs::write(backlog, roomy).unwrap();
    assert!(run.interrupt().output.contains("raise net.core.netdev_max_backlog"));

    // netem would cut this short without a word.
    let wild = "duration: 100ms\nrouting: none\nlinks: [{endpoints: [a, b], jitter: 3s}]";
    assert_eq!(Run::lab(wild).wait().passed()["engine"], "builtin");
    let refused = Run::on_engine(wild, "netem").wait();
    assert!(refused.code == Some(3) && refused.output.contains("--engine builtin"), "{}", refused.output);
}
