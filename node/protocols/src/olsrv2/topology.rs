//! The Topology Information Base (RFC 7181 sections 10, 16.3 and 17.5), and each originator's past messages.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use foldhash::fast::FixedState;
use ipnet::IpNet;

use super::duplicates::{Records, Set};
use super::tc::{Role, Tc};
use super::{CALCULATION_INTERVAL, Config};
use crate::link_metric::Metric;
use crate::nhdp::{Admission, Capacity, Lease, Quota};
use crate::rfc5444::{Invalid, ensure};

pub(super) const ROUTERS: Capacity = Capacity { roomy: 1 << 12, most: 1 << 14 };
pub(super) const TUPLES: Quota = Quota { pool: 1 << 18, least: 16, most: 1 << 13 };
pub(super) const RECORDS: Quota = Quota { pool: 1 << 20, least: 32, most: 1 << 12 };

/// A Router Topology Tuple, a Routable Address Topology Tuple, both, or an Attached Network Tuple.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tuple {
    pub address: IpNet,
    pub role: Role,
    pub metric: Metric,
    ansn: u16,
    time: Duration,
}

/// A router whose TCs have come lately: its Advertising Remote Router Tuple, and what it advertises.
#[derive(Debug)]
pub(super) struct Remote {
    /// `None` while it has no such tuple.
    pub ansn: Option<u16>,
    pub whole: bool,
    /// In order of address. They include links to this router, which the routing set passes over.
    pub tuples: Vec<Tuple>,
    pub seen: Records,
    /// When its latest TC was taken in, and how long that holds.
    renewed: Duration,
    validity: Duration,
    /// The digest of that TC, if it gave all the tuples. They then last as it does, whatever their times.
    digest: Option<u64>,
    lease: Lease,
}

/// A TC from a symmetric neighbour.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub originator: IpAddr,
    pub seqno: u16,
    /// The Received Set of its interface, if it may go farther.
    pub received: Option<Set>,
    pub from_selector: bool,
}

/// What a TC means, given those before it.
pub(super) enum Content {
    /// It has been processed.
    Duplicate,
    /// It says what the last one did.
    Repetition,
    /// It had to be read. Any TC with the same digest means the same.
    Other(Tc, Option<u64>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct TcChanges {
    pub changed: bool,
    pub new_router: bool,
    pub forward: bool,
}

/// Section 21.
fn is_newer(this: u16, than: u16) -> bool {
    this.wrapping_sub(than).cast_signed() > 0
}

impl Remote {
    /// The routers that it has links to.
    pub(super) fn edges(&self) -> impl Iterator<Item = (IpAddr, Metric)> {
        let routers =
            self.tuples.iter().filter(|tuple| matches!(tuple.role, Role::Neighbour { originator: true, .. }));
        routers.map(|tuple| (tuple.address.addr(), tuple.metric))
    }

    pub(super) fn repeats(&self, digest: u64) -> bool {
        self.digest == Some(digest)
    }

    fn time(&self) -> Duration {
        self.renewed + self.validity
    }

    /// Sections 16.3.3 and 16.3.4, with `room` for so many tuples. Returns whether routes may change.
    fn take(&mut self, now: Duration, tc: &Tc, digest: Option<u64>, room: usize) -> bool {
        let Some(ansn) = tc.ansn else { return false };
        let mut changed = self.whole != tc.whole;
        if self.ansn.is_some_and(|known| is_newer(known, ansn)) {
            // One false TC with a long validity time must not silence the true ones for as long.
            if now < self.renewed + tc.validity {
                return false;
            }
            self.tuples.clear();
            changed = true;
        }
        if self.digest.is_some() {
            let time = self.time();
            self.tuples.iter_mut().for_each(|tuple| tuple.time = time);
        }
        (self.ansn, self.whole, self.renewed, self.validity) = (Some(ansn), tc.whole, now, tc.validity);
        let (time, tuples) = (self.time(), &mut self.tuples);
        // What is outdated goes first, and so makes room.
        let is_named =
            |tuple: &Tuple| tc.adverts.binary_search_by_key(&tuple.address, |advert| advert.address).is_ok();
        changed |= tuples
            .extract_if(.., |tuple| tc.complete && is_newer(ansn, tuple.ansn) && !is_named(tuple))
            .count()
            > 0;
        tuples.reserve_exact(tc.adverts.len().min(room).saturating_sub(tuples.len()));
        let mut taken = 0;
        for advert in &tc.adverts {
            let (address, role) = (advert.address, advert.role);
            let new = advert.metric.map(|metric| Tuple { address, role, metric, ansn, time });
            match (tuples.binary_search_by_key(&address, |tuple| tuple.address), new) {
                (Ok(at), Some(new)) => {
                    let old = std::mem::replace(&mut tuples[at], new);
                    changed |= (old.role, old.metric) != (new.role, new.metric);
                    taken += 1;
                }
                (Ok(at), None) => {
                    tuples.remove(at);
                    changed = true;
                }
                (Err(at), Some(new)) if tuples.len() < room => {
                    tuples.insert(at, new);
                    changed = true;
                    taken += 1;
                }
                (Err(_), _) => {}
            }
        }
        self.digest = digest.filter(|_| taken == tc.adverts.len() && taken == tuples.len());
        changed
    }

    /// Returns when something of it next expires.
    fn expire(&mut self, now: Duration) -> Duration {
        self.seen.expire(now);
        if self.ansn.is_none() || self.time() <= now {
            (self.ansn, self.whole, self.digest, self.tuples) = (None, false, None, Vec::new());
            return self.seen.until();
        }
        if self.digest.is_some() {
            return self.time();
        }
        self.tuples.retain(|tuple| tuple.time > now);
        self.tuples.shrink_to(2 * self.tuples.len());
        self.tuples.iter().map(|tuple| tuple.time).fold(self.time(), Duration::min)
    }
}

#[derive(Debug)]
pub(super) struct Topology {
    pub remotes: HashMap<IpAddr, Remote, FixedState>,
    next_expiry: Duration,
    /// How many of each all remotes have together.
    tuples: usize,
    records: usize,
    admission: Admission,
    duplicate_hold_time: Duration,
}

impl Topology {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            remotes: HashMap::default(),
            next_expiry: Duration::MAX,
            tuples: 0,
            records: 0,
            admission: Admission::new(config.tc_hold_time()),
            duplicate_hold_time: config.duplicate_hold_time,
        }
    }

    /// Nothing expires before this.
    pub(super) fn next_expiry(&self) -> Duration {
        self.next_expiry.min(self.admission.sweep_at)
    }

    /// Sections 14.2 and 14.3. A TC that cannot be remembered is refused, or it might circle.
    pub(super) fn receive(
        &mut self,
        now: Duration,
        arrival: Arrival,
        content: Content,
    ) -> Result<TcChanges, Invalid> {
        let (Arrival { originator, seqno, received, from_selector }, admission) =
            (arrival, &mut self.admission);
        let (present, hold_time) = (self.remotes.len(), self.duplicate_hold_time);
        let remote = match self.remotes.get_mut(&originator) {
            Some(remote) => remote,
            None => {
                ensure(
                    admission.admits(now, originator, Some(seqno), present, ROUTERS),
                    "there are too many routers",
                )?;
                self.next_expiry = self.next_expiry.min(now + hold_time);
                self.remotes.entry(originator).or_insert(Remote {
                    ansn: None,
                    whole: false,
                    tuples: Vec::new(),
                    seen: Records::default(),
                    renewed: now,
                    validity: Duration::ZERO,
                    digest: None,
                    lease: Lease::new(now, admission.hold_time),
                })
            }
        };
        let is_new = !matches!(content, Content::Duplicate);
        if is_new {
            self.records -= remote.seen.expire(now);
            remote.lease.renew(now, admission.hold_time);
        }
        let (records, tuples) = (remote.seen.len(), remote.tuples.len());
        let room = admission.allowance(now, records, self.records, RECORDS);
        ensure(records < room + usize::from(!is_new), "its originator sends too many")?;

        let seen = &mut remote.seen;
        if is_new {
            seen.insert(now, Set::PROCESSED, seqno, hold_time);
        }
        let forward = received.is_some_and(|set| seen.insert(now, set, seqno, hold_time))
            && from_selector
            && seen.insert(now, Set::FORWARDED, seqno, hold_time);
        self.records += seen.len() - records;

        let mut news = TcChanges { forward, ..TcChanges::default() };
        match content {
            Content::Duplicate => {}
            Content::Repetition => remote.renewed = now,
            Content::Other(tc, digest) => {
                news.new_router = remote.ansn.is_none() && tc.ansn.is_some();
                news.changed =
                    remote.take(now, &tc, digest, admission.allowance(now, tuples, self.tuples, TUPLES));
                self.tuples = self.tuples + remote.tuples.len() - tuples;
                self.next_expiry = self.next_expiry.min(now + tc.validity);
            }
        }
        Ok(news)
    }

    /// Returns whether anything that routes depend on has gone.
    pub(super) fn expire(&mut self, now: Duration) -> bool {
        let (before, is_crowded, mut next_expiry) = (self.tuples, self.admission.sweep(now), Duration::MAX);
        (self.tuples, self.records) = (0, 0);
        self.remotes.retain(|_, remote| {
            let next = remote.expire(now);
            let stays = next > now && !(is_crowded && remote.lease.has_lapsed(now));
            if stays {
                next_expiry = next_expiry.min(next);
                self.tuples += remote.tuples.len();
                self.records += remote.seen.len();
            }
            stays
        });
        self.remotes.shrink_to(2 * self.remotes.len());
        // This looks at every router, and routes would not follow any sooner.
        self.next_expiry = next_expiry.max(now + CALCULATION_INTERVAL);
        self.tuples != before
    }
}
