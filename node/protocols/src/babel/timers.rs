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

impl Babel {
    pub(super) fn run_timers(&mut self, now: Duration) {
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
            resend_updates(link, now);
        }

        if self.sweep_at.take_if(|at| *at <= now).is_some() {
            self.edit_table(now, |destination| destination.deadline <= now);
            let learnt = self.table.values().filter(|destination| !destination.local);
            if let Some(deadline) = learnt.map(|destination| destination.deadline).min() {
                self.sweep_by(deadline);
            }
        }
    }

    pub(super) fn sweep_by(&mut self, deadline: Duration) {
        if self.sweep_at.is_none_or(|at| deadline < at) {
            let millis = (deadline.as_millis() / SWEEP_STEP_MS + 1) * SWEEP_STEP_MS;
            self.sweep_at = Some(Duration::from_millis(millis as u64));
        }
    }
}

fn resend_updates(link: &mut Link, now: Duration) {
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
