use super::*;

const SECONDS: u32 = 5;

/// The air of a lab whose nodes have one radio each, so that radios have their nodes' numbers.
fn air(lab: &str) -> Air<u32> {
    let plan = Plan::parse(lab, "lab".as_ref(), &[]).unwrap();
    let mut air = Air::new(&plan);
    for (id, link) in plan.links.iter().enumerate() {
        let channel = &plan.channels[link.pair.unwrap().channel];
        let signal = channel.signal(link.ends.map(|node| plan.nodes[node].position.unwrap_or_default()), 0.0);
        air.set_paths(id, link.impairments.map(|settings| Path::new(channel, &settings, signal)));
    }
    air
}

fn linked(channel: &str, links: &str) -> Air<u32> {
    air(&format!("channels: {{air: {{{channel}}}}}\nlink-defaults: {{channel: air}}\nlinks: [{links}]"))
}

fn frame(to: Destination, payload: u32) -> Frame<u32> {
    Frame { to, bytes: 1500 + FRAME_OVERHEAD, urgent: false, payload }
}

/// The Mbit/s of UDP that each pair gets through while all send as fast as they can.
fn saturate<const N: usize>(mut air: Air<u32>, pairs: [[RadioId; 2]; N]) -> [f64; N] {
    let mut received = [0; N];
    for now in (0..SECONDS * 5000).map(|step| Duration::from_micros(200) * step) {
        for ([from, to], pair) in pairs.into_iter().zip(0..) {
            air.send(now, from, frame(Destination::Radio(to), pair));
        }
        while let Some(outcome) = air.poll(now) {
            if let Outcome::Received { payload, .. } = outcome {
                received[payload as usize] += 1;
            }
        }
    }
    received.map(|frames| f64::from(frames) * 1472.0 * 8.0 / 1e6 / f64::from(SECONDS))
}

/// Sends 10,000 frames from radio 0, one at a time.
fn outcomes(mut air: Air<u32>, to: Destination) -> Vec<Outcome<u32>> {
    (0..10_000).for_each(|number| air.send(Duration::from_secs(number.into()), 0, frame(to, number)));
    std::iter::from_fn(|| air.poll(Duration::from_secs(20_000))).collect()
}

fn received(outcomes: &[Outcome<u32>]) -> Vec<u32> {
    let number =
        |outcome: &_| if let &Outcome::Received { payload, .. } = outcome { Some(payload) } else { None };
    outcomes.iter().filter_map(number).collect()
}

fn mean_attempts(outcomes: &[Outcome<u32>]) -> f64 {
    let attempts = |outcome: &_| if let &Outcome::Finished { attempts, .. } = outcome { attempts } else { 0 };
    outcomes.iter().map(|outcome| f64::from(attempts(outcome))).sum::<f64>() / 10_000.0
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value / expected - 1.0).abs() <= tolerance, "{value} is not about {expected}");
}

#[test]
fn one_sender_gets_what_the_standards_timings_allow() {
    for (rate, frame_us, ack_us) in [("54mbit", 248.0, 28.0), ("6mbit", 2072.0, 44.0)] {
        let [carried] = saturate(linked(&format!("rate: {rate}"), "[a, b]"), [[0, 1]]);
        assert_near(carried, 1472.0 * 8.0 / (34.0 + 7.5 * 9.0 + frame_us + 16.0 + ack_us), 0.005);
    }
}

/// The saturation throughput of Bianchi's Markov model of the DCF (IEEE JSAC 18(3), 2000).
fn bianchi(senders: i32) -> f64 {
    let mut sends = 0.1_f64;
    for _ in 0..1000 {
        let collides = 1.0 - (1.0 - sends).powi(senders - 1);
        let doublings: f64 = (0..6).map(|stage| (2.0 * collides).powi(stage)).sum();
        sends = 0.9 * sends + 0.1 * 2.0 / (17.0 + 16.0 * collides * doublings);
    }
    let (idle, alone) =
        ((1.0 - sends).powi(senders), f64::from(senders) * sends * (1.0 - sends).powi(senders - 1));
    alone * 1472.0 * 8.0 / (idle * 9.0 + (1.0 - idle) * (248.0 + 16.0 + 28.0 + 34.0))
}

#[test]
fn neighbours_share_the_air_as_bianchis_model_predicts() {
    let crowd = || air("generate: {nodes: 11}\nchannels: {air: }");
    let (two, ten) =
        (saturate(crowd(), [[1, 0], [2, 0]]), saturate::<10>(crowd(), std::array::from_fn(|n| [n + 1, 0])));
    println!("{two:?} for {}; {ten:?} for {}", bianchi(2), bianchi(10));
    assert_near(two.iter().sum(), bianchi(2), 0.04);
    assert_near(two[0], two[1], 0.05);
    assert_near(ten.iter().sum(), bianchi(10), 0.04);
}

#[test]
fn a_slow_neighbour_slows_a_fast_one_to_its_own_pace() {
    let air = linked("", "[a, b], {endpoints: [c, b], rate: 6mbit}, [a, c]");
    let [fast, slow] = saturate(air, [[0, 1], [2, 1]]);
    assert!(fast < 5.0 && (fast / slow - 1.0).abs() < 0.15, "{fast} and {slow}");
}

#[test]
fn other_channels_leave_each_other_alone() {
    let air = air("nodes: [a, b, c, d]\nchannels: {one: {nodes: [a, b]}, two: {nodes: [c, d]}}");
    saturate(air, [[0, 1], [2, 3]]).into_iter().for_each(|carried| assert_near(carried, 29.9, 0.01));
}

#[test]
fn a_strong_frame_survives_a_weak_hidden_one() {
    let air = linked("", "{endpoints: [a, b], signal: -40dBm}, {endpoints: [c, b], signal: -80dBm}");
    let [strong, weak] = saturate(air, [[0, 1], [2, 1]]);
    assert!(strong > 28.0 && weak < 1.0, "{strong} and {weak}");
}

#[test]
fn unicast_is_retried_and_broadcast_is_not() {
    let lossy =
        || linked("attempts: 3, basic-rate: 12mbit", "{endpoints: [a, b], loss: 50%, reverse: {loss: 0%}}");
    let unicast = outcomes(lossy(), Destination::Radio(1));
    assert_near(received(&unicast).len() as f64, 8750.0, 0.02);
    assert_near(mean_attempts(&unicast), 1.75, 0.02);

    let broadcast = outcomes(lossy(), Destination::Everyone);
    assert_near(received(&broadcast).len() as f64, 5000.0, 0.04);
    assert_eq!(mean_attempts(&broadcast), 1.0);
    let (Outcome::Received { rate, .. } | Outcome::Finished { rate, .. }) = broadcast[0];
    assert_eq!(rate.bitrate().0, 12_000_000);
    assert_eq!(mean_attempts(&outcomes(lossy(), Destination::Nobody)), 3.0);
}

#[test]
fn a_lost_acknowledgement_costs_a_retry_and_makes_no_duplicate() {
    let all = outcomes(linked("", "{endpoints: [a, b], reverse: {loss: 50%}}"), Destination::Radio(1));
    assert_eq!(received(&all), (0..10_000).collect::<Vec<_>>());
    assert_near(mean_attempts(&all), 1.98, 0.03);
}

#[test]
fn urgent_frames_pass_a_full_queue_and_leave_a_radio_that_is_switched_off() {
    let mut air = linked("queue: 2", "[a, b]");
    (0..5).for_each(|number| air.send(Duration::ZERO, 0, frame(Destination::Radio(1), number)));
    air.send(Duration::ZERO, 0, Frame { urgent: true, ..frame(Destination::Everyone, 5) });
    let until = |air: &mut Air<u32>, at| received(&std::iter::from_fn(|| air.poll(at)).collect::<Vec<_>>());
    let [first, second] = [1, 2].map(Duration::from_secs);
    assert_eq!(until(&mut air, first), [0, 5, 1, 2]);
    assert_eq!(air.take_tallies()[0].map(|tally| [tally.delivered, tally.lost]), [[4, 2], [0, 0]]);

    (6..8).for_each(|number| air.send(first, 0, frame(Destination::Radio(1), number)));
    air.send(first, 0, Frame { urgent: true, ..frame(Destination::Everyone, 8) });
    air.switch(first, 0, false);
    air.send(first, 0, Frame { urgent: true, ..frame(Destination::Everyone, 9) });
    air.send(first, 1, frame(Destination::Radio(0), 10));
    assert_eq!(until(&mut air, second), [6, 8]);
}
