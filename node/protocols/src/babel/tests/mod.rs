//! Whole routers in virtual time: one against a scripted neighbour, and many against each other.

mod conformance;
mod mesh;
mod network;

use std::net::Ipv6Addr;
use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};

use crate::{Interface, InterfaceId};

pub(super) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(8966), failure_persistence: None, ..Config::default() }
}

fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

fn link_local(router: usize, link: usize) -> Ipv6Addr {
    Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, router as u16, link as u16)
}

fn interface(router: usize, link: usize) -> Interface {
    let link_local = link_local(router, link);
    Interface { id: InterfaceId(link as u32), name: format!("eth{link}"), mtu: 1280, link_local, ipv4: None }
}
