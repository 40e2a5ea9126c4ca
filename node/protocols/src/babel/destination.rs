//! Everything known about one prefix, and the choice among its routes (sections 3.5 and 3.6).

use std::time::Duration;

use super::neighbour::NeighbourId;
use super::quantity::{Metric, RouterId, SeqNo};
use super::route::Route;
use crate::Forwarding;

/// The most routers that one prefix may have had as its origin within the source GC time.
const MAX_SOURCES: usize = 64;

#[derive(Default)]
pub(super) struct Destination {
    /// We originate it.
    pub local: bool,
    pub routes: Vec<Route>,
    pub sources: Sources,
    pub selected: Option<NeighbourId>,
    /// The origin and metric that the last triggered update was about.
    pub announced: Option<(RouterId, Metric)>,
    /// What the forwarding table holds.
    pub installed: Option<Forwarding>,
    pub hold: Option<Box<Hold>>,
    pub forwarded: Vec<Forwarded>,
    /// No timer of this destination is due before this.
    pub deadline: Duration,
    /// Whether a route has been prolonged since, so that `deadline` may be too early.
    pub prolonged: bool,
    /// What it adds to the count of routes and feasibility distances.
    pub counted: u32,
}

/// A lost prefix stays unreachable while a neighbour might still route it through us (section 3.5.4).
pub(super) struct Hold {
    pub since: Duration,
    pub until: Duration,
    /// The neighbours that have not acknowledged the retraction.
    pub waiting_for: Vec<NeighbourId>,
}

/// A seqno request that we passed on, and whose answer we will pass back (section 3.8.1.2).
pub(super) struct Forwarded {
    pub router_id: RouterId,
    pub seqno: SeqNo,
    pub sent: Duration,
    pub expires: Duration,
}

/// The source table's entries for one prefix (section 3.2.5).
#[derive(Default)]
pub(super) struct Sources(Vec<Source>);

struct Source {
    router_id: RouterId,
    seqno: SeqNo,
    metric: Metric,
    expires: Duration,
}

impl Sources {
    fn get(&self, router_id: RouterId) -> Option<&Source> {
        self.0.iter().find(|source| source.router_id == router_id)
    }

    pub(super) fn has(&self, router_id: RouterId) -> bool {
        self.get(router_id).is_some()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// None may be dropped early to make room, as that could let a loop form.
    pub(super) fn is_full(&self) -> bool {
        self.0.len() >= MAX_SOURCES
    }

    /// The feasibility condition (section 3.5.1).
    pub(super) fn allow(&self, route: &Route) -> bool {
        self.get(route.router_id).is_none_or(|source| {
            route.seqno.is_newer_than(source.seqno)
                || (route.seqno == source.seqno && route.advertised < source.metric)
        })
    }

    /// The seqno to request so that `route` becomes feasible (section 3.8.2).
    ///
    /// While another route is in use, one that only lags behind needs no more than the current seqno.
    /// Asking for the next would make every other router's spare routes unfeasible for nothing.
    pub(super) fn seqno_for(&self, route: &Route, starving: bool) -> SeqNo {
        match self.get(route.router_id) {
            Some(source) if !starving && !route.outdated && route.advertised < source.metric => source.seqno,
            Some(source) => source.seqno.next(),
            None => route.seqno.next(),
        }
    }

    /// Records an update that is about to be sent (section 3.7.3).
    pub(super) fn record(&mut self, router_id: RouterId, seqno: SeqNo, metric: Metric, expires: Duration) {
        let Some(source) = self.0.iter_mut().find(|source| source.router_id == router_id) else {
            self.0.reserve_exact(1);
            return self.0.push(Source { router_id, seqno, metric, expires });
        };
        if seqno.is_newer_than(source.seqno) || (seqno == source.seqno && metric < source.metric) {
            (source.seqno, source.metric) = (seqno, metric);
        }
        source.expires = expires;
    }
}

impl Destination {
    pub(super) fn selected(&self) -> Option<&Route> {
        self.routes.iter().find(|route| Some(route.neighbour) == self.selected)
    }

    /// How many routes and feasibility distances it has.
    pub(super) fn entries(&self) -> u32 {
        (self.routes.len() + self.sources.0.len()) as u32
    }

    /// The routes that may be selected.
    pub(super) fn usable(&self) -> impl Iterator<Item = &Route> {
        self.routes.iter().filter(|route| route.metric.is_finite() && self.sources.allow(route))
    }

    /// Picks the route with the smallest metric, but leaves a working one only for a route whose
    /// smoothed metric is smaller too (appendix A.3).
    pub(super) fn select(&mut self, now: Duration, hysteresis: Duration) {
        let current = self.usable().find(|route| Some(route.neighbour) == self.selected);
        let better = self.usable().filter(|route| {
            current.is_none_or(|current| route.overtakes(current, now, hysteresis) == Some(now))
        });
        self.selected = better.min_by_key(|route| route.metric).or(current).map(|route| route.neighbour);
    }

    /// Whether it is worth asking for a seqno that makes `route` feasible (section 3.8.2.2, with
    /// erratum 7373).
    pub(super) fn wants(&self, route: &Route, now: Duration, hysteresis: Duration) -> bool {
        let preferable = |selected| route.overtakes(selected, now, hysteresis) == Some(now);
        route.metric.is_finite()
            && (route.outdated || (!self.sources.allow(route) && self.selected().is_none_or(preferable)))
    }

    /// Removes what has timed out.
    pub(super) fn expire(&mut self, now: Duration) {
        self.routes.retain(|route| route.expires > now);
        self.sources.0.retain(|source| source.expires > now);
        self.forwarded.retain(|request| request.expires > now);
        self.hold.take_if(|hold| hold.until <= now || hold.waiting_for.is_empty());
    }

    /// When a timer is next due, or `None` if nothing is left to remember.
    pub(super) fn next_deadline(&self, now: Duration, hysteresis: Duration) -> Option<Duration> {
        let selected = self.selected();
        let mut next = selected.map_or(Duration::MAX, |route| route.refresh_at);
        let mut note = |at: Option<Duration>| next = at.map_or(next, |at| at.min(next));
        for route in &self.routes {
            note(Some(route.expires));
            note(route.asking.as_ref().and_then(|asking| asking.resend_at));
            note(selected.and_then(|other| route.overtakes(other, now, hysteresis)).filter(|&at| at > now));
        }
        note(self.hold.as_ref().map(|hold| hold.until));
        note(self.sources.0.iter().map(|source| source.expires).min());
        note(self.forwarded.iter().map(|request| request.expires).min());
        (next != Duration::MAX).then_some(next)
    }
}
