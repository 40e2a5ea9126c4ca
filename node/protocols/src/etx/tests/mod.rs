//! Beacons in virtual time: from a script, and between two real ends of a lossy link.

mod estimates;
mod machine;
mod wire;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::{Beacon, Config, Etx, Interval, Peer};
use crate::testing::seconds;
use crate::{Interface, InterfaceId};

const HEADERS: usize = 48;

fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = RngSeed::Fixed(2004);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

fn interface(side: usize) -> Interface {
    Interface {
        id: InterfaceId(0),
        name: "wlan0".into(),
        mtu: 1280,
        link_local: Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, side as u16 + 1),
        ipv4: Some(Ipv4Addr::new(10, 0, 0, (side + 1) as u8)),
    }
}

fn address(side: usize) -> IpAddr {
    interface(side).link_local.into()
}

/// Two ends of a link.
struct Pair {
    now: Duration,
    ends: [Etx; 2],
    config: Config,
    /// Of the packets that each end sends: those of no length, and then each octet.
    loss: [f64; 2],
    octet_loss: f64,
    /// Changes what end 1 says.
    tamper: fn(&mut Beacon),
    rng: Pcg32,
}

impl Pair {
    fn new(config: &Config, intervals: [f64; 2], seed: u64) -> Self {
        let end = |side: usize| {
            Etx::new(config.clone(), Interval::at_most(seconds(intervals[side])), seconds(side as f64 * 0.3))
        };
        Self {
            now: Duration::ZERO,
            ends: [0, 1].map(end),
            config: config.clone(),
            loss: [0.0; 2],
            octet_loss: 0.0,
            tamper: |_| {},
            rng: Pcg32::seed_from_u64(seed),
        }
    }

    fn reboot(&mut self, side: usize) {
        self.ends[side] = Etx::new(self.config.clone(), self.ends[side].sender.interval, self.now);
    }

    /// What one end knows of the other.
    fn peer(&self, side: usize) -> &Peer {
        self.ends[side].peer(address(1 - side)).unwrap()
    }

    fn cost(&self, side: usize) -> Option<u16> {
        self.ends[side].cost(address(1 - side)).map(|cost| cost.0)
    }

    /// Checks at every step that the estimates are shares.
    fn run(&mut self, duration: f64) {
        let end = self.now + seconds(duration);
        while let Some(side) = (0..2).min_by_key(|&side| self.ends[side].deadline())
            && self.ends[side].deadline() <= end
        {
            self.now = self.now.max(self.ends[side].deadline());
            self.ends[side].expire(self.now);
            if let Some(round) = self.ends[side].round(self.now, 1280, HEADERS, &mut self.rng) {
                let copies = round.unicast.into_iter().map(|(_, copy)| copy);
                std::iter::once(round.broadcast).chain(copies).for_each(|beacon| self.carry(side, &beacon));
            }
            for (_, peer) in self.ends.iter().flat_map(Etx::peers) {
                assert!(
                    [peer.rx(), peer.tx().unwrap_or(0.0)].iter().all(|share| (0.0..=1.0).contains(share))
                );
            }
        }
        self.now = end;
    }

    fn carry(&mut self, from: usize, bytes: &[u8]) {
        let size = bytes.len() + HEADERS;
        let mut beacon = Beacon::decode(bytes).unwrap();
        if from == 1 {
            (self.tamper)(&mut beacon);
        }
        if self.rng.random_bool((1.0 - self.loss[from]) * (1.0 - self.octet_loss).powi(size as i32)) {
            self.ends[1 - from].receive(self.now, &interface(1 - from), address(from), size, &beacon);
        }
    }
}
