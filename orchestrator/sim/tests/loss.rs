//! A flow's packets are all accounted for when a run ends in the middle of it.
#![allow(clippy::unwrap_used, reason = "test helpers")]

use meshbed_model::Plan;
use meshbed_record::FlowFigures;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn figures(lab: &str, duration_ms: u32) -> Vec<FlowFigures> {
    let plan = Plan::parse(&format!("duration: {duration_ms}ms\n{lab}"), "lab".as_ref(), &[]).unwrap();
    let report = meshbed_sim::simulate(plan, Box::new(std::io::sink()), Vec::new()).unwrap().report;
    report.flows.into_values().collect()
}

fn settings() -> impl Strategy<Value = String> {
    let rate = prop_oneof![Just("none".into()), (100..2000).prop_map(|rate| format!("{rate}kbit"))];
    (prop_oneof![1..20, 1..20, 1..1500, 1..9000], 0..30, prop_oneof![Just(0), 0..30], 0..10, rate, 1..200).prop_map(
        |(delay, jitter, loss, reorder, rate, queue): (_, _, _, _, String, _)| {
            format!(
                "delay: {delay}ms, jitter: {jitter}ms, loss: {loss}%, reorder: {reorder}%, rate: {rate}, queue: {queue}"
            )
        },
    )
}

/// Something that happens to a link, so long before the end.
fn event() -> impl Strategy<Value = (u32, String)> {
    let link = prop_oneof![Just("[a, b]"), Just("[b, c]")];
    let change = prop_oneof![
        Just("state: cut".into()),
        Just("state: up".into()),
        Just("state: down".into()),
        settings().prop_map(|settings| format!("set: {{{settings}}}")),
    ];
    (1..5000_u32, link, change)
        .prop_map(|(before, link, change): (_, _, String)| (before, format!("link: {link}, {change}")))
}

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(17), failure_persistence: None, ..Config::default() })]

    /// The judge is the same lab with ten minutes more, in which nothing is sent.
    #[test]
    fn sent_is_received_and_lost_and_in_flight(
        [near, far, detour] in [settings(), settings(), settings()],
        events in prop::collection::vec(event(), 0..4),
        (rate, end) in (20..1500, 14_000..16_000_u32),
    ) {
        let events: Vec<_> = events.iter().map(|(before, what)| format!("{{at: {}ms, {what}}}", end - before)).collect();
        let lab = format!(
            "routing: {{protocol: babel, hello-interval: 1s}}
links: [{{endpoints: [a, b], {near}}}, {{endpoints: [b, c], {far}}}, {{endpoints: [a, d], {detour}}}, [d, c]]
events: [{}]
flows:
  - {{name: data, from: a, to: c, rate: {rate}kbit, start: 8s, stop: {end}ms}}
  - {{name: echo, from: c, to: a, kind: ping, start: 8s, stop: {end}ms}}",
            events.join(", ")
        );
        for (cut_short, whole) in figures(&lab, end).into_iter().zip(figures(&lab, end + 600_000)) {
            let (counts, truth) = (cut_short.packets.unwrap(), whole.packets.unwrap());
            prop_assert_eq!(counts.sent, counts.received + counts.lost + counts.in_flight);
            prop_assert_eq!((counts.sent, counts.received + counts.in_flight), (truth.sent, truth.received), "{}", lab);
            prop_assert_eq!(cut_short.loss, whole.loss);
        }
    }
}
