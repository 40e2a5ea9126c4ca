//! When updates leave, and how far they get.

use super::network::{Network, id};
use super::{line, seconds};
use crate::hsls::{Config, Scope};

const NETWORK: u8 = 255;

/// A line of 40 routers, and a spur at its first, which changes that one's links as it comes and goes.
fn line_with_spur(config: Config) -> (Network, impl FnMut(&mut Network)) {
    let config = Config { hello_interval: seconds(0.1), tick: Some(seconds(1.0)), ..config };
    let mut network = Network::new(&config, &[line(40), vec![[0, 40]]].concat(), 1);
    network.time_until(Network::is_converged);
    network.run(1.0);
    network.sent.clear();
    let mut up = true;
    (network, move |network| {
        up = !up;
        network.set_carrier(39, up);
    })
}

fn limits(network: &Network) -> Vec<u8> {
    network.originated(0).into_iter().map(|(_, limit)| limit).collect()
}

#[test]
fn under_constant_change_the_limit_doubles_until_it_would_reach_everyone() {
    let (mut network, mut change) = line_with_spur(Config::default());
    for _ in 0..140 {
        change(&mut network);
        network.run(0.5);
    }
    let limits = limits(&network);
    let half = [2, 4, 2, 8, 2, 4, 2, 16, 2, 4, 2, 8, 2, 4, 2];
    let round = [&half[..], &[32], &half[..], &[NETWORK]].concat();
    assert_eq!(limits.split(|&limit| limit == NETWORK).nth(1), Some(&round[..31]), "{limits:?}");
    assert!(round.ends_with(&limits[..=limits.iter().position(|&limit| limit == NETWORK).unwrap()]));
}

#[test]
fn one_change_is_told_ever_further_and_reaches_exactly_as_far_as_its_limit() {
    let (mut network, mut change) = line_with_spur(Config { adaptive: false, ..Config::default() });
    network.time_until(|network| network.router(0).report(false).detail["tick"] == 64);
    change(&mut network);
    for (ticks, limit) in [(1, 2), (1, 4), (2, 8), (4, 16), (8, 32), (16, 39)] {
        network.run(f64::from(ticks) + if limit == 2 { 0.5 } else { 0.0 });
        let newest = network.router(0).origin.seqno;
        let told = (1..40).filter(|&router| network.router(router).database.seqno(id(0)) == newest);
        assert!(told.eq(1..=limit), "{limit}");
    }
    network.run(100.0);
    assert_eq!(limits(&network), [2, 4, 8, 16, 32, NETWORK]);
}

#[test]
fn global_scope_floods_every_change_at_the_next_tick() {
    let (mut network, mut change) = line_with_spur(Config { scope: Scope::Global, ..Config::default() });
    for _ in 0..5 {
        change(&mut network);
        network.run(2.0);
    }
    assert_eq!(limits(&network), [NETWORK; 5]);
}

#[test]
fn adaptive_mode_floods_the_first_change_after_a_quiet_spell_at_once_and_not_the_second() {
    let (mut network, mut change) = line_with_spur(Config::default());
    network.run(40.0);
    let start = network.now.as_secs_f64();
    change(&mut network);
    network.run(0.3);
    change(&mut network);
    network.run(2.0);
    let [(first, NETWORK), (second, 2), (_, 4)] = network.originated(0)[..] else {
        panic!("{:?}", limits(&network))
    };
    assert!(first - start < 0.02 && second - start > 1.0);
}

#[test]
fn without_change_only_the_periodic_update_leaves() {
    let (mut network, _) =
        line_with_spur(Config { refresh_interval: Some(seconds(20.0)), ..Config::default() });
    network.run(100.0);
    let updates = network.originated(0);
    assert_eq!(limits(&network), [NETWORK; 5]);
    assert!(
        updates.windows(2).all(|pair| (pair[1].0 - pair[0].0 - 20.0).abs() < 0.2) && network.is_converged()
    );
}
