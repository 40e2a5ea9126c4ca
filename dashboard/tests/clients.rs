//! What clients of the event stream get.

use std::net::TcpStream;
use std::time::Duration;

use meshbed_dashboard::Dashboard;
use meshbed_model::Plan;
use meshbed_record::{Ending, Event, Kind};
use serde_json::{Value, json};

#[test]
fn a_client_that_stalls_holds_nothing_up_and_starts_over_with_a_snapshot() {
    const MOVES: u32 = 30_000;
    let dashboard = Dashboard::start(Some(([127, 0, 0, 1], 0).into())).unwrap();
    let mut show = dashboard.watch().unwrap();
    let mut tell = |kind| {
        show((serde_json::to_string(&Event { t: Duration::ZERO, kind }).unwrap() + "\n").as_bytes());
    };
    let plan = Plan::parse("generate: {line: 40}", "lab".as_ref(), &[]).unwrap();
    tell(Kind::Start { format: 1, engine: "sim".into(), build_s: 0.0, lab: Box::new((&plan).into()) });

    let address = dashboard.url().split('/').nth(2).unwrap();
    let connect = || {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        let (mut socket, _) = tungstenite::client(format!("ws://{address}/api/v1/events"), stream).unwrap();
        move || serde_json::from_str::<Value>(socket.read().unwrap().to_text().unwrap()).unwrap()
    };
    let mut stalled = connect();
    assert_eq!(stalled()["type"], "snapshot");
    // Far more than the sockets and the backlog hold.
    for step in 1..=MOVES {
        tell(Kind::Positions { nodes: (0..40).map(|node| (node, [step.into(), 0.123456789])).collect() });
    }
    tell(Kind::End { ending: Ending::Finished, error: None, teardown_s: 0.0, lateness_p99_s: None });

    let mut other = connect();
    assert!(
        std::iter::repeat_with(&mut other)
            .any(|message| message["type"] == "end" || message["end"].is_object())
    );

    let mut seen = 0.0;
    let snapshot = std::iter::repeat_with(stalled).find(|message| {
        seen += 1.0;
        message["type"] != "positions" || message["nodes"][0][1][0] != seen
    });
    let snapshot = snapshot.unwrap();
    assert_eq!(
        [&snapshot["type"], &snapshot["nodes"][39]["position"][0]],
        [&json!("snapshot"), &json!(f64::from(MOVES))]
    );
    dashboard.stop();
}
