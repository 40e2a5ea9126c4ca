//! The updates that wait to be sent. They leave in batches, so that a busy network fills its packets.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::RngExt;

use super::Hsls;
use super::quantity::{HopLimit, Key};
use super::wire::Message;
use crate::InterfaceId;

#[derive(Default)]
pub(super) struct Flood {
    waiting: BTreeMap<Key, Waiting>,
    pub due: Option<Duration>,
    /// The next batch leaves no sooner.
    pause_until: Duration,
}

struct Waiting {
    hop_limit: HopLimit,
    /// The links whose only neighbour has it already.
    except: Vec<InterfaceId>,
}

impl Flood {
    /// The only neighbour on `interface` has sent us this update with `hop_limit`.
    pub(super) fn spare(&mut self, key: Key, interface: InterfaceId, hop_limit: HopLimit) {
        // It got the update with one hop more than it passed on.
        if let Some(waiting) = self.waiting.get_mut(&key)
            && waiting.hop_limit.0 <= hop_limit.0.saturating_add(1)
            && !waiting.except.contains(&interface)
        {
            waiting.except.push(interface);
        }
    }
}

impl Hsls {
    /// Sends whatever the database holds under `key` with the next batch.
    pub(super) fn queue(&mut self, now: Duration, key: Key, hop_limit: HopLimit) {
        let waiting = self.flood.waiting.entry(key).or_insert(Waiting { hop_limit, except: Vec::new() });
        // An update that replaces a waiting one must go wherever that would have.
        waiting.hop_limit = waiting.hop_limit.max(hop_limit);
        waiting.except.clear();
        if self.flood.due.is_none() {
            // The jitter keeps radios that heard the same packet from answering at once.
            let jitter = self.config.flood_interval().mul_f64(self.rng.random_range(0.02..0.1));
            self.flood.due = Some(self.flood.pause_until.max(now + jitter));
        }
    }

    pub(super) fn send_batch(&mut self, now: Duration) {
        self.flood.due = None;
        self.flood.pause_until =
            now + self.config.flood_interval().mul_f64(self.rng.random_range(0.75..1.25));
        let (mut bytes, mut batch) = (Vec::new(), Vec::new());
        for (key, Waiting { hop_limit, except }) in std::mem::take(&mut self.flood.waiting) {
            if let Some(update) = self.database.get(now, key, hop_limit) {
                let start = bytes.len();
                Message::Update(update).encode(&mut bytes);
                batch.push((start..bytes.len(), except));
            }
        }
        for (id, link) in &mut self.links {
            let wanted = batch.iter().filter(|(_, except)| !except.contains(id));
            link.flood(wanted.map(|(range, _)| &bytes[range.clone()]), &mut self.outbox);
        }
    }
}
