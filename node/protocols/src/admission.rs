//! Telling real neighbours from a crowd of invented ones, which anyone on a link can send.

use std::hash::BuildHasher;
use std::net::Ipv6Addr;
use std::time::Duration;

use foldhash::quality::FixedState;

/// The most neighbours that one link may have.
pub(crate) const MAX_NEIGHBOURS: usize = 256;
/// On a link with more neighbours than this, only the established ones are sent unicast packets. A packet
/// for an address that nobody has takes up the socket's buffer for seconds.
pub(crate) const MAX_UNICAST_NEIGHBOURS: usize = 64;
const SLOTS: usize = 1 << 15;

/// Who has tried to get into a full table. A real neighbour tries again, and most invented ones do not.
#[derive(Default)]
pub(crate) struct RecentSenders {
    /// A fingerprint of the last address with each hash. Empty until the first is recorded.
    fingerprints: Vec<u16>,
    hasher: FixedState,
}

impl RecentSenders {
    /// Notes a try, and returns whether an earlier one from `address` is remembered.
    pub(crate) fn record(&mut self, now: Duration, address: Ipv6Addr) -> bool {
        if self.fingerprints.is_empty() {
            // A sender cannot know the time to the nanosecond, and so cannot aim at another's place.
            *self =
                Self { fingerprints: vec![0; SLOTS], hasher: FixedState::with_seed(now.as_nanos() as u64) };
        }
        let hash = self.hasher.hash_one(address);
        let fingerprint = ((hash >> 48) as u16).max(1);
        std::mem::replace(&mut self.fingerprints[hash as usize % SLOTS], fingerprint) == fingerprint
    }
}
