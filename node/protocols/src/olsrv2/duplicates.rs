//! The Received Message Information Base (RFC 7181 section 11), for TCs.

use std::time::Duration;

use smallvec::SmallVec;

/// One of the sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Set {
    group: u16,
    bit: u32,
}

impl Set {
    pub(super) const PROCESSED: Self = Self::numbered(0);
    pub(super) const FORWARDED: Self = Self::numbered(1);

    const fn numbered(number: u64) -> Self {
        Self { group: (number / 32) as u16, bit: 1 << (number % 32) }
    }

    /// The Received Set of the interface that came up as this one of all so far.
    pub(super) fn received(nth: u64) -> Self {
        Self::numbered(2 + nth % 65_534)
    }
}

/// Which sets of a group hold a message. There is one for each message in the network, so it is small.
#[derive(Clone, Copy, Debug)]
struct Record {
    seqno: u16,
    group: u16,
    bits: u32,
    until_second: u32,
}

impl Record {
    fn is_live(&self, now: Duration) -> bool {
        u64::from(self.until_second) > now.as_secs()
    }
}

/// What is remembered of one originator's messages, from the oldest on.
///
/// With the default timers it fits in place, which saves each TC a wait for memory.
#[derive(Debug, Default)]
pub(super) struct Records(SmallVec<[Record; 8]>);

impl Records {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    fn find(&self, now: Duration, set: Set, seqno: u16) -> Option<usize> {
        let newest = self.0.iter().rposition(|record| (record.seqno, record.group) == (seqno, set.group));
        newest.filter(|&at| self.0[at].is_live(now))
    }

    pub(super) fn contains(&self, now: Duration, set: Set, seqno: u16) -> bool {
        self.find(now, set, seqno).is_some_and(|at| self.0[at].bits & set.bit != 0)
    }

    /// Returns whether the message is new to the set.
    pub(super) fn insert(&mut self, now: Duration, set: Set, seqno: u16, hold_time: Duration) -> bool {
        let until_second = (now + hold_time).as_secs() as u32 + 1;
        let Some(at) = self.find(now, set, seqno) else {
            self.0.push(Record { seqno, group: set.group, bits: set.bit, until_second });
            return true;
        };
        let record = &mut self.0[at];
        let is_new = record.bits & set.bit == 0;
        if is_new {
            (record.bits, record.until_second) = (record.bits | set.bit, until_second);
        }
        is_new
    }

    /// Returns how many records have gone.
    pub(super) fn expire(&mut self, now: Duration) -> usize {
        let count = self.0.iter().take_while(|record| !record.is_live(now)).count();
        self.0.drain(..count);
        if self.0.len() <= self.0.inline_size() || self.0.len() < self.0.capacity() / 4 {
            self.0.shrink_to_fit();
        }
        count
    }

    /// When the newest record expires.
    pub(super) fn until(&self) -> Duration {
        Duration::from_secs(self.0.last().map_or(0, |record| record.until_second.into()))
    }
}
