//! What HSLS keeps about a neighbour, beside what the beacons say of the link to it.

use std::time::Duration;

use super::quantity::{Key, RouterId, SeqNo};
use super::wire::{Header, Message};
use crate::etx::Cost;

/// How many numbered packets back can be asked for again.
pub(super) const WINDOW: usize = u64::BITS as usize;

pub(super) struct Neighbour {
    pub id: RouterId,
    pub instance: u32,
    /// The cost that we act on, which follows the estimate in steps. `None` while the link is down.
    pub cost: Option<Cost>,
    /// Its last numbered packet, and those that we lack, with that one in the lowest bit.
    newest: SeqNo,
    missing: u64,
    /// Where its database goes on, while it is handing that over to us.
    pub hand_over: Option<Key>,
    /// Whether the pages that we have may be out of date by now.
    again: bool,
    /// Before this, it is sent no packets again.
    pub resend_after: Duration,
}

impl Neighbour {
    pub(super) fn new(header: &Header) -> Self {
        Self {
            id: header.sender,
            instance: header.instance,
            cost: None,
            newest: header.number,
            missing: 0,
            hand_over: Some(Key::FIRST),
            again: false,
            resend_after: Duration::ZERO,
        }
    }

    /// Notes which of its packets we have. If one is too old to ask for, only its database will do.
    pub(super) fn count(&mut self, header: &Header) {
        if let Ok(ahead) = u32::try_from(header.number.since(self.newest)) {
            self.newest = header.number;
            if ahead <= self.missing.leading_zeros() {
                self.missing = self.missing.unbounded_shl(ahead) | !u64::MAX.unbounded_shl(ahead);
            } else {
                self.missing = 0;
                // One that kept starting again on a busy link would never reach the last page.
                self.again |= *self.hand_over.get_or_insert(Key::FIRST) != Key::FIRST;
            }
        }
        if header.numbered {
            self.missing &= !1_u64.unbounded_shl(self.newest.since(header.number).cast_unsigned().into());
        }
    }

    /// A page of its database has come. `next` is `None` after the last.
    pub(super) fn advance_database_page(&mut self, next: Option<Key>) {
        self.hand_over = next.or_else(|| std::mem::take(&mut self.again).then_some(Key::FIRST));
    }

    /// What we want from it.
    pub(super) fn requests(&self) -> impl Iterator<Item = Message<'static>> + use<> {
        let resend =
            (self.missing != 0).then_some(Message::Resend { newest: self.newest, missing: self.missing });
        resend.into_iter().chain(self.hand_over.map(Message::DatabaseRequest))
    }

    /// Follows the link's estimate, unless it has hardly moved. Returns whether the cost changed.
    ///
    /// Each change is an update for the whole network, sooner or later.
    pub(super) fn follow(&mut self, estimate: Option<Cost>, perfect: Cost, exactly: bool) -> bool {
        let within = |a: Cost, b: Cost, share: u16| a.0.abs_diff(b.0) <= a.0.min(b.0) / share;
        let estimate = estimate.map(|cost| if within(cost, perfect, 8) { perfect } else { cost });
        let near = |(old, new)| new != perfect && within(old, new, 4);
        let changed = estimate != self.cost && (exactly || !self.cost.zip(estimate).is_some_and(near));
        if changed {
            self.cost = estimate;
        }
        changed
    }
}
