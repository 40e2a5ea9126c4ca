//! The netem engine, in a guest.

mod benchmarks;
mod chain;
mod namespaces;
mod segmentation;

use serde_json::json;

use self::namespaces::Namespace;
use crate::support::{Run, guest, succeed, until, whole_machine};

#[test]
fn alone_the_link_tests_pass_and_tc_shows_the_qdisc() {
    let _machine = whole_machine();
    if !guest::is_inside() {
        return guest::test(&["links::", "netem::"], 13);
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
    let hub = Namespace::hub(&run);
    let qdisc = |device: &str| hub.sh(&format!("tc qdisc show dev {device} root"));
    until("the event changed the link", || qdisc("p3").contains("delay 7ms"));
    println!("{}", hub.sh("tc qdisc show"));
    let options =
        ["delay 20ms  2ms", "loss gemodel p 16.6667% r 25%", "duplicate 1%", "reorder 3%", "corrupt 2%"];
    let [impaired, changed] = ["p1", "p3"].map(qdisc);
    assert!(impaired.contains("netem") && options.iter().all(|option| impaired.contains(option)));
    assert!(!["loss", "duplicate", "reorder", "corrupt"].iter().any(|option| changed.contains(option)));
    assert!(qdisc("q0").contains("rate 5Mbit") && qdisc("p5").contains("noqueue"));
    assert!(!run.sh("a", "tc qdisc show").contains("netem"));

    // A link can get its queues while it is cut, and is then cut ahead of them.
    let answers = || run.exec("a", "ping -c 1 -W 1 -L ff02::1%eth2").status.success();
    for change in ["--state cut", "--rate 1mbit", "--queue 9"] {
        succeed(&mut run.about(&format!("link a c {change}")));
    }
    assert!(qdisc("q2").contains("loss 100%") && !qdisc("p3").contains("loss") && !answers());
    succeed(&mut run.about("link a c --state up"));
    until("the link carried a ping", answers);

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
    // Should the first port drop one, ping sends the rest a second apart.
    run.exec("a", "ping -q -c 3000 -l 3000 -w 3 ff02::1%eth1");
    let hub = Namespace::hub(&run);
    until("the line was empty", || hub.sh("tc -s qdisc show dev p1 root").contains("backlog 0b"));
    std::fs::write(backlog, roomy).unwrap();
    assert!(run.interrupt().output.contains("raise net.core.netdev_max_backlog"));

    // netem would cut this short without a word.
    let wild = "duration: 100ms\nrouting: none\nlinks: [{endpoints: [a, b], jitter: 3s}]";
    assert_eq!(Run::lab(wild).wait().passed()["engine"], "builtin");
    let refused = Run::on_engine(wild, "netem").wait();
    assert!(refused.code == Some(3) && refused.output.contains("--engine builtin"), "{}", refused.output);
}
