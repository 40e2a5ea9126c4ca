//! What happens when time passes and nothing arrives.

use std::time::Duration;

use super::Babel;
use super::link::{Link, Queued, Reason, Sent};

/// Section 3.7.2 forbids more copies of an update than this.
const MAX_COPIES: u8 = 5;
/// How many copies of a critical update go out where nobody acknowledges them.
const BLIND_COPIES: u8 = 3;
/// Route timers are rounded up to this, so that one pass over the table serves many.
const SWEEP_STEP_MS: u128 = 50;
/// The step grows by as much again for so many prefixes, up to a second, as a pass takes longer.
const PREFIXES_PER_STEP: usize = 256;
/// An acknowledgment is not overdue before this many times our own lag: it waits in as many queues.
const LAGS_PER_ROUND_TRIP: u32 = 4;

impl Babel {
    pub(super) fn run_timers(&mut self, now: Duration) {
        let due = self.links.values().map(Link::deadline).min();
        self.lag.note(now, due.unwrap_or(now), self.config.hello_interval);
        for id in self.links.values().flat_map(Link::neighbour_ids).collect::<Vec<_>>() {
            let Some(neighbour) = self.neighbour(id).filter(|n| n.deadline().is_some_and(|at| at <= now))
            else {
                continue;
            };
            if neighbour.expire(now) {
                self.update_cost(now, id);
                self.send_unicast_hello(now, id);
            } else {
                self.remove_neighbour(now, id);
            }
        }

        for link in self.links.values_mut() {
            resend_updates(link, now, self.lag.get(now) * LAGS_PER_ROUND_TRIP);
        }

        if self.sweep_at.take_if(|at| *at <= now).is_some() {
            let hysteresis = self.config.hysteresis();
            self.edit_table(now, |destination| {
                // A better route overtakes a millisecond before its deadline, which must not be skipped.
                let is_far = destination.deadline > now + Duration::from_millis(2);
                if is_far && std::mem::take(&mut destination.prolonged) {
                    destination.deadline = destination.next_deadline(now, hysteresis).unwrap_or(now);
                }
                destination.deadline <= now
            });
            let learnt = self.table.values().filter(|destination| !destination.local);
            if let Some(deadline) = learnt.map(|destination| destination.deadline).min() {
                self.sweep_by(deadline);
            }
        }
    }

    pub(super) fn sweep_by(&mut self, deadline: Duration) {
        if self.sweep_at.is_none_or(|at| deadline < at) {
            let step = (SWEEP_STEP_MS * (1 + self.table.len() / PREFIXES_PER_STEP) as u128).min(1000);
            let at = Duration::from_millis(((deadline.as_millis() / step + 1) * step) as u64);
            self.sweep_at = Some(self.sweep_at.map_or(at, |planned| planned.min(at)));
        }
    }
}

fn resend_updates(link: &mut Link, now: Duration, patience: Duration) {
    // Sending again what is merely slow would add to the overload that made it so.
    for packet in link.unconfirmed.iter_mut().filter(|packet| packet.opaque.is_some()) {
        packet.resend_at = packet.resend_at.max(packet.sent_at + patience);
    }
    let due: Vec<_> = link.unconfirmed.extract_if(.., |packet| packet.resend_at <= now).collect();
    for packet in due {
        for Sent { prefix, queued, .. } in packet.updates {
            let again = match packet.opaque {
                Some(_) => queued.reason != Reason::Periodic && queued.copies + 1 < MAX_COPIES,
                None => queued.reason == Reason::Critical && queued.copies + 1 < BLIND_COPIES,
            };
            // On a link that bad, the next dump is worth acknowledging too.
            link.dump_wanted |= packet.opaque.is_some() && queued.copies + 1 == MAX_COPIES;
            if again {
                link.queue_update(now, prefix, Queued { copies: queued.copies + 1, ..queued });
            }
        }
    }
}
