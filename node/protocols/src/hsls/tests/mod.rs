//! Whole routers in virtual time.

mod hostile;
mod mesh;
mod network;
mod schedule;
mod services;

use crate::testing::seconds;
use proptest::test_runner::{Config, RngSeed};

pub(super) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2001), failure_persistence: None, ..Config::default() }
}

fn line(count: usize) -> Vec<[usize; 2]> {
    (1..count).map(|router| [router - 1, router]).collect()
}

fn grid(side: usize) -> Vec<[usize; 2]> {
    let right = (0..side * side).filter(|router| router % side + 1 < side).map(|router| [router, router + 1]);
    right.chain((side..side * side).map(|router| [router - side, router])).collect()
}
