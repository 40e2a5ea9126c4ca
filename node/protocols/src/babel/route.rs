//! The route table's entries (section 3.2.6), with the smoothed metric of appendix A.3.

use std::net::IpAddr;
use std::time::Duration;

use super::config::{Config, hold_time};
use super::neighbour::NeighbourId;
use super::quantity::{Metric, RouterId, SeqNo};
use super::wire::Update;

/// What one neighbour last said about a prefix. A retraction removes the entry, and the destination's
/// hold stands in for it.
pub(super) struct Route {
    pub neighbour: NeighbourId,
    pub next_hop: IpAddr,
    pub router_id: RouterId,
    pub seqno: SeqNo,
    /// The neighbour's own metric.
    pub advertised: Metric,
    /// `advertised` plus the link's cost.
    pub metric: Metric,
    /// The smoothed metric as it was at `smoothed_at`.
    smoothed: f64,
    smoothed_at: Duration,
    pub expires: Duration,
    /// When to ask for this route, if it is selected and no update has come (section 3.8.2.3).
    pub refresh_at: Duration,
    /// The route stays selected although the neighbour's last update was unfeasible (section 3.5.3).
    pub outdated: bool,
    pub asking: Option<Box<PendingRequest>>,
}

/// Our own seqno request to a route's neighbour (section 3.2.7).
#[derive(Clone, Copy)]
pub(super) struct PendingRequest {
    pub seqno: SeqNo,
    pub resends: u32,
    /// `None` once we have given up.
    pub resend_at: Option<Duration>,
}

impl Route {
    pub(super) fn new(
        now: Duration,
        neighbour: NeighbourId,
        update: &Update,
        cost: Metric,
        config: &Config,
    ) -> Self {
        let (refresh_at, expires) = timers(now, update);
        Self {
            neighbour,
            next_hop: update.next_hop,
            router_id: update.router_id,
            seqno: update.seqno,
            advertised: update.metric,
            metric: update.metric + cost,
            smoothed: unproven(update.metric + cost, config),
            smoothed_at: now,
            expires,
            refresh_at,
            outdated: false,
            asking: None,
        }
    }

    /// Restarts the timers if that is all that `update` calls for, and returns whether it was.
    pub(super) fn prolong(&mut self, now: Duration, update: &Update) -> bool {
        let (refresh_at, expires) = timers(now, update);
        let same = (self.router_id, self.seqno, self.advertised, self.next_hop)
            == (update.router_id, update.seqno, update.metric, update.next_hop);
        let enough = same && !self.outdated && self.asking.is_none() && refresh_at >= self.refresh_at;
        if enough {
            (self.refresh_at, self.expires) = (refresh_at, expires);
        }
        enough
    }

    /// Takes over a newer update from the same neighbour, and keeps the route's history.
    pub(super) fn refresh(&mut self, now: Duration, new: Self, config: &Config) {
        self.set_metric(now, new.metric, config);
        let asking = self.asking.take().filter(|_| self.router_id == new.router_id);
        *self = Self { smoothed: self.smoothed, smoothed_at: self.smoothed_at, asking, ..new };
    }

    /// Lets a request that was given up start again.
    pub(super) fn rearm(&mut self) {
        self.asking.take_if(|asking| asking.resend_at.is_none());
    }

    pub(super) fn set_metric(&mut self, now: Duration, metric: Metric, config: &Config) {
        if metric != self.metric {
            // Time without a route says nothing about how good the route is.
            let continuous = self.metric.is_finite();
            self.smoothed =
                if continuous { self.smoothed(now, config.hysteresis()) } else { unproven(metric, config) };
            (self.smoothed_at, self.metric) = (now, metric);
        }
    }

    /// The smoothed metric decays towards the metric with the time constant `hysteresis`.
    fn smoothed(&self, now: Duration, hysteresis: Duration) -> f64 {
        let metric = f64::from(self.metric.0);
        if hysteresis.is_zero() || self.smoothed == metric {
            return metric;
        }
        let decay = (-now.saturating_sub(self.smoothed_at).div_duration_f64(hysteresis)).exp();
        metric + (self.smoothed - metric) * decay
    }

    /// When this route will be better than `other` in both the metric and the smoothed metric, if
    /// neither changes.
    pub(super) fn overtakes(&self, other: &Self, now: Duration, hysteresis: Duration) -> Option<Duration> {
        if self.metric >= other.metric {
            return None;
        }
        let handicap = self.smoothed(now, hysteresis) - other.smoothed(now, hysteresis);
        if handicap < 0.0 {
            return Some(now);
        }
        let gain = f64::from(other.metric.0 - self.metric.0);
        Some(now + hysteresis.mul_f64((handicap / gain).ln_1p()) + Duration::from_millis(1))
    }
}

/// When to ask for the route of an update that came `now`, and when it expires.
fn timers(now: Duration, update: &Update) -> (Duration, Duration) {
    let hold = hold_time(update.interval.duration());
    (now + hold * 7 / 8, now + hold)
}

/// The smoothed metric of a route that has no history. Half a hop keeps one that comes and goes from
/// displacing a steady route of about the same metric.
fn unproven(metric: Metric, config: &Config) -> f64 {
    f64::from(metric.0) + f64::from(config.nominal_cost()) / 2.0
}
