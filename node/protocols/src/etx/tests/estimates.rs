//! What two routers make of the link between them.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::etx::LinkCost;
use crate::etx::quantity::SeqNo;
use crate::etx::wire::{PeerBlock, Radio};

fn steady() -> Config {
    Config { smoothing: Some(0.9999), withhold: Some(0.0), ..Config::default() }
}

#[test]
fn a_clean_link_is_up_within_two_intervals_and_down_within_four_of_a_cut() {
    let mut pair = Pair::new(&Config::default(), [1.0; 2], 1);
    pair.run(2.0);
    assert_eq!([pair.cost(0), pair.cost(1)], [Some(256); 2]);
    pair.run(20.0);
    // Only one way, so one end knows by its own timer, and the other because it is told.
    pair.loss[0] = 1.0;
    pair.run(1.5);
    assert!(pair.cost(0).is_some() && pair.cost(1).is_some());
    pair.run(3.5);
    assert_eq!([pair.cost(0), pair.cost(1)], [None; 2]);
}

#[test]
fn a_lossy_link_stays_up() {
    let mut pair = Pair::new(&Config::default(), [1.0; 2], 1);
    pair.loss = [0.4; 2];
    pair.run(50.0);
    let up = (0..2000).filter(|_| {
        pair.run(1.0);
        pair.cost(0).is_some()
    });
    assert!(up.count() > 1980);
}

#[test]
fn two_sizes_of_beacon_predict_the_delivery_of_a_third() {
    let (k1, k2) = (0.9, 0.999_f64);
    let mut pair = Pair::new(&Config { packet_size: Some(1000), ..steady() }, [1.0; 2], 1);
    (pair.loss, pair.octet_loss) = ([1.0 - k1; 2], 1.0 - k2);
    pair.run(40_000.0);
    for model in pair.ends[0].by_length(pair.peer(0)).map(Option::unwrap) {
        assert!((model.k1 - k1).abs() < 0.02 && (model.k2 - k2).abs() < 1e-4, "{model:?}");
    }
    let expected = 256.0 / (k1 * k2.powi(1000)).powi(2);
    assert!((f64::from(pair.cost(0).unwrap()) / expected - 1.0).abs() < 0.15, "{:?}", pair.cost(0));

    let mut one_size = Pair::new(&Config { large_beacon: None, ..steady() }, [1.0; 2], 1);
    one_size.run(10.0);
    assert!(one_size.ends[0].by_length(one_size.peer(0)).iter().all(Option::is_none));
}

#[test]
fn a_neighbour_that_claims_every_beacon_is_caught_by_a_withheld_one() {
    let mut pair = Pair::new(&Config::default(), [1.0; 2], 1);
    pair.loss = [0.4; 2];
    pair.tamper = |beacon| beacon.peers.iter_mut().for_each(|block| block.bitfield = 0x7FFF);
    pair.run(25.0);
    assert!(!pair.peer(0).liar);
    pair.run(1000.0);
    assert!(pair.peer(0).liar && !pair.peer(1).liar);
    let (claimed, rx) = (pair.peer(0).tx().unwrap(), pair.peer(0).rx());
    assert!(claimed > 0.85 && pair.cost(0) == Some(LinkCost::Etx.of(rx, rx).0));
}

#[test]
fn leaving_out_the_sequence_number_neither_hides_a_liar_nor_makes_one() {
    let mut pair = Pair::new(&Config::default(), [1.0; 2], 1);
    pair.tamper = |beacon| beacon.peers.iter_mut().for_each(|block| block.seqno = None);
    pair.run(2000.0);
    assert!(!pair.peer(0).liar);
    pair.tamper =
        |beacon| beacon.peers.iter_mut().for_each(|block| (block.seqno, block.bitfield) = (None, 0xFFFF));
    pair.run(1000.0);
    assert!(pair.peer(0).liar);
}

#[derive(Clone, Debug)]
enum Upset {
    Gap(f64),
    Reboot(usize),
    /// Both ends are suspended.
    Stall(f64),
}

fn upset() -> impl Strategy<Value = Upset> {
    prop_oneof![
        (0.0..100.0).prop_map(Upset::Gap),
        (0..2_usize).prop_map(Upset::Reboot),
        (0.0..30.0).prop_map(Upset::Stall)
    ]
}

fn any_beacon() -> impl Strategy<Value = Beacon> {
    let seqno = || prop_oneof![0..40_i64, 0..4096_i64].prop_map(SeqNo::of);
    let block = (any::<u16>(), proptest::option::of(seqno())).prop_map(|(bitfield, seqno)| PeerBlock {
        address: interface(0).link_local,
        bitfield,
        seqno,
        radio: Radio::default(),
    });
    (any::<(bool, bool, u16)>(), proptest::option::weighted(0.1, any::<u32>()), seqno(), vec(block, 0..2))
        .prop_map(|((init, unicast, interval), bye, seqno, peers)| Beacon {
            init,
            bye,
            unicast,
            seqno,
            interval: Interval::from_low_bits(interval),
            peers,
        })
}

proptest! {
    #![proptest_config(seeded(48))]

    /// Each stretch between upsets may cross the wrap at 4,096, and the last one does.
    #[test]
    fn estimates_approach_the_true_loss_through_wraps_gaps_and_reboots(
        loss in [0.0..0.6, 0.0..0.6],
        slower in prop_oneof![Just(1.0), Just(2.0), Just(0.25)],
        metric in prop_oneof![Just(LinkCost::Etx), Just(LinkCost::Cuwin)],
        upsets in vec((prop_oneof![0.0..40.0, 4050.0..4150.0], upset()), 0..5),
        seed: u64,
    ) {
        let mut pair = Pair::new(&Config { metric, ..Config::default() }, [1.0, slower], seed);
        for (after, upset) in upsets {
            pair.loss = loss;
            pair.run(after);
            match upset {
                Upset::Gap(length) => {
                    pair.loss = [1.0; 2];
                    pair.run(length);
                }
                Upset::Reboot(side) => pair.reboot(side),
                Upset::Stall(length) => pair.now += seconds(length),
            }
        }
        pair.loss = loss;
        pair.run(300.0);
        let mut samples = [const { Vec::new() }; 4];
        for _ in 0..2000 {
            pair.run(4.1);
            for side in 0..2 {
                samples[2 * side].push(pair.peer(1 - side).rx());
                samples[2 * side + 1].extend(pair.peer(side).tx());
            }
        }
        for (index, samples) in samples.iter().enumerate() {
            let mean = samples.iter().sum::<f64>() / samples.len() as f64;
            // When we look depends on the last beacon's fate, which biases the mean by up to (1 - h) / 4.
            let bias = (1.0 - pair.config.smoothing()) / 4.0;
            prop_assert!((mean - (1.0 - loss[index / 2])).abs() < 0.03 + bias, "{index}: {mean}");
        }
        prop_assert!(!pair.peer(0).liar && !pair.peer(1).liar);
    }

    #[test]
    fn estimates_stay_shares_whatever_a_neighbour_sends(
        beacons in vec((0.0..3.0, any_beacon(), 0..2000_usize), 0..200),
        smoothing in 0.1..0.999,
    ) {
        let config = Config { smoothing: Some(smoothing), packet_size: Some(1500), ..Config::default() };
        let mut pair = Pair::new(&config, [1.0; 2], 1);
        pair.loss = [1.0; 2];
        for (after, beacon, size) in beacons {
            pair.run(after);
            pair.ends[0].receive(pair.now, &interface(0), address(1), size, &beacon);
            prop_assert!(pair.cost(0).is_none_or(|cost| cost >= 256));
        }
    }
}
