//! The Topology Information Base (RFC 7181 sections 10, 16.3 and 17.5).

use std::net::IpAddr;
use std::time::Duration;

use fnv::FnvHashMap;
use ipnet::IpNet;

use super::tc::{Role, Tc};
use crate::link_metric::Metric;

// These bound what a faulty router can make us hold, far above any real use.
pub(super) const MAX_ROUTERS: usize = 1 << 16;
const MAX_TUPLES: usize = 1 << 20;
const MAX_TUPLES_OF_ONE: usize = 1 << 13;

/// A Router Topology Tuple, a Routable Address Topology Tuple, both, or an Attached Network Tuple.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tuple {
    pub address: IpNet,
    pub role: Role,
    pub metric: Metric,
    ansn: u16,
    time: Duration,
}

/// An Advertising Remote Router Tuple, and what that router advertises.
#[derive(Debug)]
pub(super) struct Remote {
    pub ansn: u16,
    pub whole: bool,
    /// In order of address. They include links to this router, which the routing set passes over.
    pub tuples: Vec<Tuple>,
    time: Duration,
}

impl Remote {
    /// The routers that it has links to.
    pub(super) fn edges(&self) -> impl Iterator<Item = (IpAddr, Metric)> {
        let routers =
            self.tuples.iter().filter(|tuple| matches!(tuple.role, Role::Neighbour { originator: true, .. }));
        routers.map(|tuple| (tuple.address.addr(), tuple.metric))
    }
}

#[derive(Debug)]
pub(super) struct Topology {
    pub remotes: FnvHashMap<IpAddr, Remote>,
    /// Nothing expires before this.
    pub next_expiry: Duration,
    tuples: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct News {
    pub changed: bool,
    pub new_router: bool,
}

/// Section 21.
fn is_newer(this: u16, than: u16) -> bool {
    this.wrapping_sub(than).cast_signed() > 0
}

impl Topology {
    pub(super) fn new() -> Self {
        Self { remotes: FnvHashMap::default(), next_expiry: Duration::MAX, tuples: 0 }
    }

    /// Sections 16.3.3 and 16.3.4.
    pub(super) fn receive(&mut self, now: Duration, tc: &Tc) -> News {
        let (known, time) = (self.remotes.get(&tc.originator), now + tc.validity);
        let acceptable =
            |&ansn: &u16| known.map_or(self.remotes.len() < MAX_ROUTERS, |known| !is_newer(known.ansn, ansn));
        let Some(ansn) = tc.ansn.filter(acceptable) else { return News::default() };
        let mut news = News { changed: false, new_router: known.is_none() };
        let remote = self.remotes.entry(tc.originator).or_insert_with(|| Remote {
            ansn,
            whole: tc.whole,
            tuples: Vec::with_capacity(tc.adverts.len()),
            time,
        });
        (remote.ansn, remote.time) = (ansn, time);
        news.changed |= std::mem::replace(&mut remote.whole, tc.whole) != tc.whole;
        let (tuples, elsewhere) = (&mut remote.tuples, &mut self.tuples);
        *elsewhere -= tuples.len();
        for advert in &tc.adverts {
            let new = advert.metric.map(|metric| Tuple {
                address: advert.address,
                role: advert.role,
                metric,
                ansn,
                time,
            });
            match (tuples.binary_search_by_key(&advert.address, |tuple| tuple.address), new) {
                (Ok(at), Some(new)) => {
                    let old = std::mem::replace(&mut tuples[at], new);
                    news.changed |= (old.role, old.metric) != (new.role, new.metric);
                }
                (Ok(at), None) => {
                    tuples.remove(at);
                    news.changed = true;
                }
                (Err(at), Some(new))
                    if *elsewhere + tuples.len() < MAX_TUPLES && tuples.len() < MAX_TUPLES_OF_ONE =>
                {
                    tuples.insert(at, new);
                    news.changed = true;
                }
                (Err(_), _) => {}
            }
        }
        news.changed |= tuples.extract_if(.., |tuple| tc.complete && is_newer(ansn, tuple.ansn)).count() > 0;
        *elsewhere += tuples.len();
        self.next_expiry = self.next_expiry.min(time);
        news
    }

    /// Returns whether anything that routes depend on has gone.
    pub(super) fn expire(&mut self, now: Duration) -> bool {
        let before = std::mem::take(&mut self.tuples);
        self.next_expiry = Duration::MAX;
        self.remotes.retain(|_, remote| {
            remote.tuples.retain(|tuple| tuple.time.min(remote.time) > now);
            self.tuples += remote.tuples.len();
            let times = remote.tuples.iter().map(|tuple| tuple.time).chain([remote.time]);
            self.next_expiry = times.filter(|&time| time > now).fold(self.next_expiry, Duration::min);
            remote.time > now
        });
        self.tuples != before
    }
}
