//! The neighbour table's entries, and the cost of the link to each (sections 3.2.4 and 3.4).

use std::net::Ipv6Addr;
use std::time::Duration;

use super::config::{Config, LinkCost};
use super::history::History;
use super::quantity::{Metric, SeqNo};
use super::rtt::Rtt;
use crate::InterfaceId;

/// Neighbourship is between interfaces, not routers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NeighbourId {
    pub interface: InterfaceId,
    pub address: Ipv6Addr,
}

pub(super) struct Neighbour {
    pub multicast: History,
    pub unicast: History,
    pub rtt: Rtt,
    pub txcost: Metric,
    pub txcost_expires: Option<Duration>,
    /// The cost that the route table was last computed with.
    pub cost: Metric,
    /// Whether its hellos were arriving when that cost was computed.
    pub heard: bool,
    /// When the entry was made.
    pub since: Duration,
    /// Whether it has shown that it is real, so that no newcomer displaces it.
    pub established: bool,
    /// Whether the route table may hold a route through it.
    pub has_routes: bool,
    /// An entry that no hello keeps alive goes at this time.
    pub provisional_until: Option<Duration>,
    pub unicast_seqno: SeqNo,
    pub unicast_hello_at: Option<Duration>,
    /// The time and rxcost of our last IHU to it.
    pub last_ihu: Option<(Duration, Metric)>,
}

impl Neighbour {
    pub(super) fn new(now: Duration, unicast_seqno: SeqNo, config: &Config) -> Self {
        Self {
            multicast: History::default(),
            unicast: History::default(),
            rtt: Rtt::default(),
            txcost: Metric::INFINITY,
            txcost_expires: None,
            cost: Metric::INFINITY,
            heard: false,
            since: now,
            established: false,
            has_routes: false,
            provisional_until: Some(now + config.update_interval()),
            unicast_seqno,
            unicast_hello_at: config.unicast_hello_interval.map(|_| now),
            last_ihu: None,
        }
    }

    pub(super) fn history(&mut self, unicast: bool) -> &mut History {
        if unicast { &mut self.unicast } else { &mut self.multicast }
    }

    pub(super) fn is_heard(&self) -> bool {
        !self.multicast.has_fallen_silent() || !self.unicast.has_fallen_silent()
    }

    pub(super) fn rxcost(&self, config: &Config) -> Metric {
        match config.metric {
            LinkCost::Hop if self.multicast.has_two_of_three() || self.unicast.has_two_of_three() => {
                Metric(config.hop_cost)
            }
            LinkCost::Etx | LinkCost::Rtt if !self.multicast.has_fallen_silent() => {
                Metric::saturating((256.0 / self.multicast.delivery()).round() as u32)
            }
            _ => Metric::INFINITY,
        }
    }

    /// Appendix A.2, and RFC 9616 section 4.2.
    pub(super) fn compute_cost(&self, config: &Config) -> Metric {
        let (Some(rxcost), Some(txcost)) = (self.rxcost(config).finite(), self.txcost.finite()) else {
            return Metric::INFINITY;
        };
        let etx = Metric::saturating(txcost.max(256) * rxcost / 256);
        match config.metric {
            LinkCost::Hop => self.txcost.max(Metric(1)),
            LinkCost::Etx => etx,
            LinkCost::Rtt => etx + self.rtt.penalty(config),
        }
    }

    /// Whether the hello sent `now` should carry an IHU for this neighbour (appendix B).
    pub(super) fn needs_ihu(&self, now: Duration, config: &Config) -> bool {
        let Some((sent, rxcost)) = self.last_ihu else { return true };
        let lossy = self.multicast.has_losses() || self.txcost.0 > config.nominal_cost();
        // Each IHU is also a round-trip sample, and the smoothing needs many.
        lossy
            || self.rtt.echo.is_some()
            || rxcost != self.rxcost(config)
            || now + config.hello_interval > sent + config.ihu_interval()
    }

    /// Runs the timers. Returns false when the entry should go.
    pub(super) fn expire(&mut self, now: Duration) -> bool {
        self.multicast.expire(now);
        self.unicast.expire(now);
        self.provisional_until.take_if(|until| *until <= now);
        if self.txcost_expires.take_if(|expires| *expires <= now).is_some() {
            self.txcost = Metric::INFINITY;
        }
        !self.multicast.is_empty() || !self.unicast.is_empty() || self.provisional_until.is_some()
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        let hellos = [self.multicast.deadline(), self.unicast.deadline(), self.unicast_hello_at];
        hellos.into_iter().chain([self.txcost_expires, self.provisional_until]).flatten().min()
    }
}
