//! The newest update that we have from each router, ourselves included.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::time::Duration;

use super::config::{Config, lifetime};
use super::quantity::{HopLimit, Key, RouterId, SeqNo};
use super::services::Services;
use super::wire::Update;

const MAX_ROUTERS: usize = 16_384;
const MAX_BYTES: usize = 16 << 20;
/// Beyond one part in so many of those, only established neighbours are listened to.
const OPEN_SHARE: usize = 32;
/// What a part is charged on top of its body, so that empty ones are not free.
const PART_BYTES: usize = 64;

#[derive(Default)]
pub(super) struct Database {
    /// Each router's parts, in order. They may be of different updates while one is on its way.
    routers: BTreeMap<RouterId, Vec<Part>>,
    bytes: usize,
    /// Nothing expires before this.
    pub sweep_at: Option<Duration>,
}

struct Part {
    number: u8,
    parts: u8,
    seqno: SeqNo,
    base: SeqNo,
    /// The highest that it has come with.
    hop_limit: HopLimit,
    expires: Duration,
    body: Box<[u8]>,
}

/// What became of an update.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    /// It is stored, and should travel on as if it had come with this limit.
    TcChanges(HopLimit),
    /// We have it, but this copy may travel further than the first.
    Further,
    Duplicate,
    Outdated,
    /// There is no room for it.
    Refused,
}

impl Part {
    fn size(&self) -> usize {
        PART_BYTES + self.body.len()
    }

    /// `None` if it is about to expire. Every copy is shorter-lived than its original, so none circles for ever.
    fn update(&self, now: Duration, origin: RouterId, hop_limit: HopLimit) -> Option<Update<'_>> {
        let lifetime = self.expires.checked_sub(now + Duration::from_millis(1))?;
        let Self { number: part, parts, seqno, base, .. } = *self;
        Some(Update { key: Key { origin, part }, parts, seqno, base, hop_limit, lifetime, body: &self.body })
    }

    /// Two lives of a router can use one number. All that matters is that everyone picks the same.
    fn compare(&self, update: &Update<'_>) -> Ordering {
        update
            .seqno
            .since(self.seqno)
            .cmp(&0)
            .then_with(|| (update.parts, update.body).cmp(&(self.parts, &self.body)))
    }
}

impl Database {
    pub(super) fn len(&self) -> usize {
        self.routers.len()
    }

    /// Whether it has room for what any sender of beacons says.
    pub(super) fn is_open(&self) -> bool {
        self.routers.len() < MAX_ROUTERS / OPEN_SHARE && self.bytes < MAX_BYTES / OPEN_SHARE
    }

    pub(super) fn get(&self, now: Duration, key: Key, hop_limit: HopLimit) -> Option<Update<'_>> {
        let parts = self.routers.get(&key.origin)?;
        parts.iter().find(|part| part.number == key.part)?.update(now, key.origin, hop_limit)
    }

    /// Everything from `first` on, for a neighbour's eyes only.
    pub(super) fn from(&self, now: Duration, first: Key) -> impl Iterator<Item = Update<'_>> {
        let updates = self.routers.range(first.origin..).flat_map(move |(&origin, parts)| {
            parts.iter().filter_map(move |part| part.update(now, origin, HopLimit::NEIGHBOUR))
        });
        updates.skip_while(move |update| update.key < first)
    }

    pub(super) fn bodies(&self, origin: RouterId) -> impl Iterator<Item = &[u8]> {
        self.routers.get(&origin).into_iter().flatten().map(|part| &*part.body)
    }

    pub(super) fn seqno(&self, origin: RouterId) -> Option<SeqNo> {
        Some(self.routers.get(&origin)?.first()?.seqno)
    }

    /// Stores another router's update if it is news, and tells the services what changed.
    pub(super) fn offer(&mut self, now: Duration, update: &Update<'_>, services: &mut Services) -> Outcome {
        let (origin, crowded) = (update.key.origin, self.routers.len() >= MAX_ROUTERS);
        let parts = match self.routers.get_mut(&origin) {
            Some(parts) => parts.as_mut_slice(),
            None if crowded => return Outcome::Refused,
            None => &mut [],
        };
        // A part that a later and shorter update has done away with.
        let cut_off = |part: &Part| part.parts <= update.key.part && update.seqno.since(part.seqno) <= 0;
        if update.lifetime.is_zero() || parts.iter().any(cut_off) {
            return Outcome::Outdated;
        }
        let mut held = parts.iter_mut().find(|part| part.number == update.key.part);
        // `base` decides what is network-wide, and not the limit, which a hand-over does not preserve.
        let scoped = Some(update.hop_limit).filter(|&limit| limit != HopLimit::NETWORK);
        let hop_limit = match held.as_mut().map(|part| (part.compare(update), part)) {
            Some((Ordering::Less, _)) => return Outcome::Outdated,
            Some((Ordering::Equal, part)) if scoped > Some(part.hop_limit) => {
                part.hop_limit = update.hop_limit;
                return Outcome::Further;
            }
            Some((Ordering::Equal, _)) => return Outcome::Duplicate,
            Some((_, part)) if part.base == update.base && part.seqno != update.seqno => {
                scoped.unwrap_or(HopLimit::NEIGHBOUR)
            }
            // Everyone should have heard of this, and those behind us have missed it as we did.
            _ => HopLimit::NETWORK,
        };
        if self.bytes + PART_BYTES + update.body.len() > MAX_BYTES + held.map_or(0, |part| part.size()) {
            return Outcome::Refused;
        }
        let old = self.store(now, &Update { hop_limit, ..*update });
        services.handle_change(origin, old.iter().map(|part| &*part.body), update.body);
        Outcome::TcChanges(hop_limit)
    }

    /// Returns the parts that it replaces.
    fn store(&mut self, now: Duration, update: &Update<'_>) -> Vec<Part> {
        let Update { key, parts, seqno, base, hop_limit, .. } = *update;
        let expires = now + update.lifetime.min(lifetime(Config::MAX_REFRESH_INTERVAL));
        let new = Part { number: key.part, parts, seqno, base, hop_limit, expires, body: update.body.into() };
        let held = self.routers.entry(key.origin).or_insert_with(|| Vec::with_capacity(1));
        let replaced =
            |part: &mut Part| part.number == key.part || part.number >= parts && seqno.since(part.seqno) >= 0;
        let old: Vec<_> = held.extract_if(.., replaced).collect();
        self.bytes = self.bytes + new.size() - old.iter().map(Part::size).sum::<usize>();
        held.insert(held.partition_point(|part| part.number < key.part), new);
        self.sweep_at = Some(self.sweep_at.map_or(expires, |at| at.min(expires)));
        old
    }

    /// Stores a part of our own update, for which there is always room.
    pub(super) fn store_own(&mut self, now: Duration, update: &Update<'_>) {
        if update.key.part == 0 {
            self.bytes -=
                self.routers.remove(&update.key.origin).iter().flatten().map(Part::size).sum::<usize>();
        }
        self.store(now, update);
    }

    /// Drops what has aged out. It asks to be called again no sooner than `pause` from now.
    pub(super) fn sweep(&mut self, now: Duration, pause: Duration, services: &mut Services) {
        self.routers.retain(|&origin, parts| {
            let old: Vec<_> = parts.extract_if(.., |part| part.expires <= now).collect();
            if !old.is_empty() {
                tracing::debug!(%origin, "an update has aged out");
                self.bytes -= old.iter().map(Part::size).sum::<usize>();
                services.handle_change(origin, old.iter().map(|part| &*part.body), &[]);
            }
            !parts.is_empty()
        });
        let next = self.routers.values().flatten().map(|part| part.expires).min();
        self.sweep_at = next.map(|at| at.max(now + pause));
    }
}
