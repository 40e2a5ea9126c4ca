//! Routers that share a key.

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::*;
use crate::Incoming;
use crate::rfc5444::integrity::Integrity;
use crate::testing::network::link_local;
use crate::testing::{hex, seconds};

const LINE: [[usize; 2]; 3] = [[0, 1], [1, 2], [2, 3]];

fn keyed(key: &str, sign_packets: bool) -> Config {
    Config { key: Some(key.into()), sign_packets, ..Config::default() }
}

/// All that router 0 believes and is about to do.
fn state(network: &Network<Olsrv2>) -> String {
    let router = &network.routers[0];
    let families = router.families.each_ref().map(|f| (&f.hood, &f.topology, &f.routes));
    format!("{families:?} {:?} {}", router.poll_timeout(), router.forwards.len())
}

/// Gives router 0 a packet as if from `sender`, and returns whether that changed anything.
fn changes_state(network: &mut Network<Olsrv2>, sender: usize, payload: &[u8]) -> bool {
    let (before, source) = (state(network), link_local(sender, 0).into());
    network.routers[0].handle_packet(
        network.now,
        Incoming { interface: InterfaceId(0), source, arrived: network.now, payload },
    );
    state(network) != before
}

/// A converged line, and the packets that router 1 sent to router 0: those that arrived, then some that did not.
fn line_with_packets(config: &Config) -> (Network<Olsrv2>, [Vec<Vec<u8>>; 2]) {
    let mut network = network(config, &LINE);
    let packets = [(0.0, 15.0), (1.0, 3.5)].map(|(loss, time)| {
        network.links[0].loss = loss;
        network.run(time);
        network
            .log
            .drain(..)
            .filter(|&(sender, link, _)| (sender, link) == (1, 0))
            .map(|(.., bytes)| bytes)
            .collect()
    });
    assert!(network.is_converged());
    (network, packets)
}

#[test]
fn altered_replayed_and_unsigned_packets_change_nothing() {
    let (mut network, [delivered, withheld]) = line_with_packets(&keyed("secret", true));
    let others = [Config::default(), keyed("wrong", true), keyed("secret", false)]
        .map(|config| line_with_packets(&config).1[1].clone());
    for packet in others.iter().flatten().chain(&delivered) {
        assert!(!changes_state(&mut network, 1, packet));
    }
    let fresh = &withheld[0];
    for bit in 0..8 * fresh.len() {
        let mut altered = fresh.clone();
        altered[bit / 8] ^= 1 << (bit % 8);
        // The check value does not cover the reserved flags of its own TLV, which mean nothing.
        assert!(matches!(bit, 144 | 145) || !changes_state(&mut network, 1, &altered), "bit {bit}");
    }
    assert!(
        !changes_state(&mut network, 1, &fresh[..fresh.len() - 1]) && !changes_state(&mut network, 2, fresh)
    );
    assert!(changes_state(&mut network, 1, fresh) && !changes_state(&mut network, 1, fresh));

    network.run(20.0);
    assert!(!changes_state(&mut network, 1, &withheld[1]), "it is stale by now");
}

#[test]
fn messages_are_checked_on_their_own_where_packets_are_not_signed() {
    let (mut network, [_, withheld]) = line_with_packets(&keyed("secret", false));
    for packet in [Config::default(), keyed("wrong", false)]
        .iter()
        .flat_map(|config| line_with_packets(config).1[1].clone())
    {
        assert!(!changes_state(&mut network, 1, &packet));
    }
    for packet in &withheld {
        for message in crate::rfc5444::Packet::parse(packet).unwrap().messages {
            let mut alone = [&packet[..3], message.bytes].concat();
            *alone.last_mut().unwrap() ^= 1;
            assert!(!changes_state(&mut network, 1, &alone));
        }
    }
    assert!(changes_state(&mut network, 1, &withheld[0]));
    network.run(40.0);
    assert!(withheld.iter().all(|packet| !changes_state(&mut network, 1, packet)));
}

#[test]
fn routers_with_different_keys_or_clocks_stay_apart() {
    let mut network = Network::new(&LINE, 1, |router, own, seed| {
        Olsrv2::new(keyed(["a", "a", "a", "b"][router], true), own, seed)
    });
    network.routers[0].set_clock(network.now, seconds(60.0));
    network.run(15.0);
    assert_eq!(
        [(0, 1), (1, 2), (2, 3)].map(|(from, to)| network.path(from, to).is_some()),
        [false, true, false]
    );
    network.routers[0].set_clock(network.now, network.now + seconds(3.0));
    network.run(15.0);
    assert!(network.path(0, 2).is_some() && network.path(2, 0).is_some());
}

#[test]
fn a_check_value_covers_what_rfc_7182_says() {
    let message = hex("01f3 0012 0a000001 ff01 0007 0004 0110016f");
    let sign = |source| Integrity::new(b"key", &[9]).sign_message(seconds(258.0), source, message.clone());
    for (source, covered_source, extension) in
        [(None, "", "01"), (Some([10, 0, 0, 2].into()), "04 0a000002", "02")]
    {
        let covered = hex(&format!(
            "{covered_source} 03030109 01f3 001a 0a000001 0000 0007 000c 0110016f 0690010400000102"
        ));
        let icv =
            Hmac::<Sha256>::new_from_slice(b"key").unwrap().chain_update(covered).finalize().into_bytes();
        let before_icv = hex(&format!(
            "01f3 0042 0a000001 ff01 0007 0034 0110016f 0690010400000102 0590{extension}24 03030109"
        ));
        assert_eq!(sign(source), [&before_icv[..], &icv].concat());
    }
}
