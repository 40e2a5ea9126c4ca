//! One router against a scripted neighbour.

use super::*;
use crate::LinkReport;
use crate::admission::MAX_NEIGHBOURS;
use crate::etx::quantity::SeqNo;
use crate::etx::wire::{PeerBlock, Radio};
use crate::etx::{LinkCost, Round, State, Verdict};
use crate::ip::embed;

struct Script {
    etx: Etx,
    rng: Pcg32,
    /// Our last beacons.
    round: Option<Round>,
}

fn beacon(seqno: i64) -> Beacon {
    let (seqno, interval) = (SeqNo::of(seqno), Interval::at_most(seconds(1.0)));
    Beacon { init: false, bye: None, unicast: false, seqno, interval, peers: Vec::new() }
}

fn init(seqno: i64) -> Beacon {
    Beacon { init: true, ..beacon(seqno) }
}

/// A beacon that says which of ours arrived, up to number `newest`.
fn report(seqno: i64, newest: i64, bitfield: u16) -> Beacon {
    let (address, radio) = (interface(0).link_local, Radio::default());
    Beacon {
        peers: vec![PeerBlock { address, bitfield, seqno: Some(SeqNo::of(newest)), radio }],
        ..beacon(seqno)
    }
}

impl Script {
    /// Our beacon number n leaves a little after n seconds.
    fn new(metric: LinkCost) -> Self {
        let config = Config { metric, withhold: Some(0.0), ..Config::default() };
        let etx = Etx::new(config, Interval::at_most(seconds(1.0)), Duration::ZERO);
        Self { etx, rng: Pcg32::seed_from_u64(1), round: None }
    }

    fn wait_until(&mut self, time: f64) {
        while let now = self.etx.deadline()
            && now <= seconds(time)
        {
            self.etx.expire(now);
            self.round = self.etx.round(now, 1280, HEADERS, &mut self.rng).or(self.round.take());
        }
    }

    fn hear_from(&mut self, time: f64, source: IpAddr, beacon: &Beacon) -> Option<Verdict> {
        self.wait_until(time);
        self.etx.receive(seconds(time), &interface(0), source, 100, beacon)
    }

    fn hear(&mut self, time: f64, beacon: Beacon) -> Verdict {
        self.hear_from(time, address(1), &beacon).unwrap()
    }

    fn peer(&self) -> &Peer {
        self.etx.peer(address(1)).unwrap()
    }

    fn state_at(&mut self, time: f64) -> Option<State> {
        self.wait_until(time);
        self.etx.peer(address(1)).map(Peer::state)
    }

    fn sent(&self) -> Beacon {
        Beacon::decode(&self.round.as_ref().unwrap().broadcast).unwrap()
    }

    fn unicast_at(&mut self, time: f64) -> Vec<IpAddr> {
        self.wait_until(time);
        self.round.as_ref().unwrap().unicast.iter().map(|&(to, _)| to).collect()
    }
}

#[test]
fn a_neighbour_goes_from_unknown_to_known_to_missing_and_back() {
    let mut script = Script::new(LinkCost::Etx);
    assert_eq!(script.state_at(0.4), None);
    script.hear(0.5, beacon(100));
    assert_eq!((script.state_at(1.9), script.unicast_at(1.9)), (Some(State::Known), vec![]));
    assert_eq!((script.state_at(2.1), script.unicast_at(3.4)), (Some(State::Missing), vec![address(1)]));
    script.hear(3.5, beacon(103));
    assert_eq!((script.state_at(4.4), script.unicast_at(4.4)), (Some(State::Known), vec![]));
    assert_eq!(script.sent().peers[0].bitfield, 0b1001 << 12);
    assert_eq!([script.state_at(67.0), script.state_at(69.0)], [Some(State::Missing), None]);
}

#[test]
fn a_unicast_beacon_keeps_a_neighbour_known_and_does_not_count_as_delivered() {
    let mut script = Script::new(LinkCost::Cuwin);
    script.hear(0.5, beacon(100));
    assert_eq!(script.hear(0.5, Beacon { unicast: true, ..beacon(100) }), Verdict::Duplicate);
    assert_eq!(script.hear(5.5, Beacon { unicast: true, ..beacon(105) }), Verdict::Fresh);
    assert!(script.peer().state() == State::Known && script.peer().is_audible() && script.peer().rx() < 0.02);
}

#[test]
fn each_neighbour_is_timed_by_its_own_interval() {
    let mut script = Script::new(LinkCost::Etx);
    script.hear(0.5, Beacon { interval: Interval::at_most(seconds(10.0)), ..beacon(100) });
    assert_eq!([script.state_at(15.0), script.state_at(16.0)], [Some(State::Known), Some(State::Missing)]);
}

#[test]
fn a_late_beacon_fills_its_bit_and_a_duplicate_or_older_one_is_dropped() {
    let mut script = Script::new(LinkCost::Etx);
    for seqno in (100..=120).filter(|seqno| ![102, 118].contains(seqno)) {
        script.hear(seqno as f64 - 99.5, beacon(seqno));
    }
    let before = script.peer().rx();
    assert_eq!(
        [119, 102].map(|seqno| script.hear(20.6, beacon(seqno))),
        [Verdict::Duplicate, Verdict::OutOfSequence]
    );
    assert_eq!(script.peer().rx(), before);
    assert_eq!([118, 118].map(|seqno| script.hear(20.6, beacon(seqno))), [Verdict::Late, Verdict::Duplicate]);
    script.wait_until(21.4);
    assert!(script.peer().rx() > before + 0.05 && script.sent().peers[0].bitfield == u16::MAX);
}

#[test]
fn init_tells_a_reboot_from_a_wrap() {
    for (next, verdict, bitfield) in [(beacon(0), Verdict::Fresh, 0xD000), (init(0), Verdict::Reboot, 0x8000)]
    {
        let mut script = Script::new(LinkCost::Etx);
        script.hear(0.5, beacon(4093));
        script.hear(2.5, beacon(4095));
        assert_eq!(script.hear(3.5, next), verdict);
        script.wait_until(4.4);
        assert_eq!(script.sent().peers[0].bitfield, bitfield);
    }
}

#[test]
fn our_own_init_covers_sixteen_beacons_and_not_the_wrap() {
    let mut script = Script::new(LinkCost::Etx);
    let sent = [0.5, 15.5, 16.5, 4096.5].map(|time| {
        script.wait_until(time);
        (script.sent().seqno.get(), script.sent().init)
    });
    assert_eq!(sent, [(0, true), (15, true), (16, false), (0, false)]);
}

#[test]
fn a_reboot_is_seen_early_in_a_life_and_when_every_init_is_lost() {
    let mut script = Script::new(LinkCost::Etx);
    assert!((0..8).all(|seqno| script.hear(seqno as f64 + 0.5, init(seqno)) == Verdict::Fresh));
    assert_eq!(script.hear(7.6, init(5)), Verdict::Duplicate);
    assert_eq!(script.hear(9.0, init(1)), Verdict::Reboot);

    let mut script = Script::new(LinkCost::Etx);
    script.hear(0.5, beacon(1000));
    assert_eq!(script.hear(20.5, beacon(18)), Verdict::Reboot);
}

#[test]
fn over_frequent_inits_cannot_wipe_a_bad_record() {
    let mut script = Script::new(LinkCost::Etx);
    script.hear(0.5, beacon(100));
    assert_eq!(script.hear(1.5, init(0)), Verdict::Reboot);
    assert!([3.5, 5.5, 7.5].into_iter().all(|time| script.hear(time, init(0)) == Verdict::TooFrequent));
    assert!(script.peer().rx() < 0.2);
    assert_eq!(script.hear(9.6, init(0)), Verdict::Reboot);
}

#[test]
fn a_bye_ends_the_link_at_once_and_unicast_waits_for_the_return_time() {
    let mut script = Script::new(LinkCost::Etx);
    script.hear(0.5, report(100, 0, 0x8000));
    assert!(script.etx.cost(address(1)).is_some());
    script.hear(0.6, Beacon { bye: Some(300), ..beacon(102) });
    assert_eq!(script.hear(0.7, report(101, 0, 0x8000)), Verdict::Late);
    assert_eq!((script.etx.cost(address(1)), script.peer().state()), (None, State::Missing));
    assert_eq!([script.unicast_at(300.0), script.unicast_at(302.0)], [vec![], vec![address(1)]]);
    assert_eq!(script.hear(303.5, Beacon { init: true, ..report(0, 303, 0x8000) }), Verdict::Reboot);
    assert!(script.etx.cost(address(1)).is_some());
}

#[test]
fn the_metrics_are_those_of_the_note() {
    let costs =
        |rx, tx| [LinkCost::Etx, LinkCost::Cuwin, LinkCost::Hop].map(|metric| metric.of(rx, tx).0 / 256);
    assert_eq!([costs(0.5, 0.5), costs(1.0, 0.5), costs(0.0, 1.0)], [[4, 4, 1], [2, 3, 1], [255, 255, 1]]);
}

#[test]
fn cuwin_halves_the_old_tx_for_each_beacon_of_a_gap() {
    let mut script = Script::new(LinkCost::Cuwin);
    script.hear(20.5, report(100, 20, 0xFFFF));
    // Of the next three, only the second is lost: 1/8 × 1 + 1/2 + 0 + 1/8.
    script.hear(23.5, report(103, 23, 0xBFFF));
    assert!((script.peer().tx().unwrap() - 0.75).abs() < 1e-4);
    // "If we miss then tx doesn't change."
    script.wait_until(25.4);
    assert!((script.peer().tx().unwrap() - 0.75).abs() < 1e-4 && script.peer().rx() < 0.5);
}

#[test]
fn a_block_without_extensions_speaks_of_our_latest_beacon() {
    let mut script = Script::new(LinkCost::Etx);
    let mut bare = report(100, 0, 0xA000);
    bare.peers[0].seqno = None;
    script.hear(5.5, bare);
    assert!((script.peer().tx().unwrap() - 2.0 / 3.0).abs() < 0.01);
}

#[test]
fn ipv4_neighbours_are_embedded_in_ipv6() {
    let (mut script, theirs) = (Script::new(LinkCost::Etx), IpAddr::from([10, 0, 0, 2]));
    let mut beacon = report(100, 0, 0x8000);
    beacon.peers[0].address = "::ffff:10.0.0.1".parse().unwrap();
    script.hear_from(0.5, theirs, &beacon);
    assert_eq!(script.etx.cost(theirs), Some(LinkCost::Etx.perfect()));
    assert_eq!(script.unicast_at(3.4), [theirs]);
    assert_eq!(script.sent().peers[0].address.to_string(), "::ffff:10.0.0.2");
}

#[test]
fn signal_and_noise_are_passed_on_and_make_no_link() {
    let mut script = Script::new(LinkCost::Etx);
    script.etx.link_report(LinkReport {
        neighbour: Some(address(1)),
        signal_dbm: Some(-70),
        ..Default::default()
    });
    assert_eq!(script.state_at(0.4), None);
    script.hear(0.5, beacon(100));
    script.wait_until(1.4);
    assert_eq!(script.sent().peers[0].radio, Radio { signal_dbm: Some(-70), ..Radio::default() });
}

#[test]
fn a_claim_on_the_future_is_a_lie_unless_it_may_be_about_our_last_life() {
    let mut script = Script::new(LinkCost::Etx);
    script.hear(0.5, report(100, 700, 0xFFFF));
    assert_eq!((script.peer().liar, script.peer().tx()), (false, None));
    script.hear(1.5, report(101, 1, 0xC000));
    script.hear(2.5, report(102, 3, 0x7000));
    assert_eq!((script.peer().liar, script.peer().tx()), (false, Some(1.0)));
    script.hear(3.5, report(103, 4, 0xF800));
    assert!(script.peer().liar);
}

#[test]
fn a_crowd_is_bounded_and_each_member_is_reported_in_turn() {
    let mut script = Script::new(LinkCost::Etx);
    let mut reported = std::collections::BTreeSet::new();
    for second in 0..8 {
        for member in 1..1000 {
            script.hear_from(second as f64 + 0.5, address(member), &beacon(100 + second));
        }
        assert!(script.round.as_ref().unwrap().broadcast.len() + HEADERS <= 1280);
        reported.extend(script.sent().peers.iter().map(|block| block.address));
    }
    assert!(reported.into_iter().eq((1..=MAX_NEIGHBOURS).map(|member| embed(address(member)))));
    assert_eq!(script.hear_from(12.0, address(999), &beacon(1)), Some(Verdict::Fresh));
    assert_eq!(script.etx.peers().count(), MAX_NEIGHBOURS);
}
