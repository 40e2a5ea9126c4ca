//! The Received Message Information Base (RFC 7181 section 11), for TCs.

use std::net::IpAddr;
use std::time::Duration;

use fnv::FnvHashMap;

use super::topology::MAX_ROUTERS;

/// Past this many records of one originator, the oldest goes early.
const MAX_RECORDS: usize = 4096;

/// One of the sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Set(u16);

impl Set {
    pub(super) const PROCESSED: Self = Self(0);
    pub(super) const FORWARDED: Self = Self(1);

    /// The Received Set of the interface that came up as this one of all so far.
    pub(super) fn received(nth: u64) -> Self {
        Self(2 + (nth % 65_534) as u16)
    }
}

/// There are several for each message from each router in the network, so they are kept small.
#[derive(Clone, Copy, Debug)]
struct Record {
    seqno: u16,
    set: Set,
    until_second: u32,
}

/// What is remembered of one originator's messages, from the oldest on.
#[derive(Debug, Default)]
pub(super) struct Records(Vec<Record>);

impl Records {
    pub(super) fn contains(&self, now: Duration, set: Set, seqno: u16) -> bool {
        let newest = self.0.iter().rfind(|record| (record.seqno, record.set) == (seqno, set));
        newest.is_some_and(|record| u64::from(record.until_second) > now.as_secs())
    }

    /// Returns whether the message is new to the set.
    pub(super) fn insert(&mut self, now: Duration, set: Set, seqno: u16, hold_time: Duration) -> bool {
        if self.contains(now, set, seqno) {
            return false;
        }
        let expired = self.0.partition_point(|record| u64::from(record.until_second) <= now.as_secs());
        self.0.drain(..expired.max((self.0.len() >= MAX_RECORDS).into()));
        self.0.push(Record { seqno, set, until_second: (now + hold_time).as_secs() as u32 + 1 });
        true
    }
}

#[derive(Debug, Default)]
pub(super) struct Duplicates {
    originators: FnvHashMap<IpAddr, Records>,
    swept_at: Duration,
}

impl Duplicates {
    pub(super) fn get(&self, originator: IpAddr) -> Option<&Records> {
        self.originators.get(&originator)
    }

    /// `None` if there are too many originators to take on another.
    pub(super) fn entry(
        &mut self,
        now: Duration,
        originator: IpAddr,
        hold_time: Duration,
    ) -> Option<&mut Records> {
        if now >= self.swept_at + hold_time {
            self.swept_at = now;
            let is_live = |record: &Record| u64::from(record.until_second) > now.as_secs();
            self.originators.retain(|_, records| records.0.last().is_some_and(is_live));
        }
        let has_room = self.originators.len() < MAX_ROUTERS || self.originators.contains_key(&originator);
        has_room.then(|| self.originators.entry(originator).or_default())
    }
}
