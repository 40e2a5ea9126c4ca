//! Backpressure for OLSRv2 (draft-szwabe-manet-backpressure-olsrv2-02): its signalling, and a max-weight
//! scheduler. `docs/backpressure.md` explains the choices that the draft leaves open.

mod config;
mod neighbours;
mod pacer;
mod queues;
mod report;
mod resequence;
mod signalling;
#[cfg(test)]
mod tests;
mod wire;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use rand::SeedableRng;
use rand_pcg::Pcg32;

pub use self::config::{BasicNeighbours, Config, Identifier};
use self::neighbours::Neighbours;
use self::pacer::Pacer;
pub(crate) use self::queues::Hop;
use self::queues::{Queue, Queues};
use self::resequence::Resequencer;
pub(crate) use self::signalling::Due;
use crate::rfc5148::Schedule;
use crate::{Datagram, FlowId, InterfaceId, Outlet};

pub(crate) struct Scheduler {
    config: Config,
    queues: Queues,
    neighbours: Neighbours,
    pacers: BTreeMap<InterfaceId, Pacer>,
    resequencer: Resequencer,
    /// When an interface for which packets wait is next free.
    wake_at: Duration,
    qrs: Schedule,
    urs: Schedule,
    /// When a reactive QR is due, and when the next may be at the earliest.
    react_at: Duration,
    react_after: Duration,
    /// The numbers of the latest QR and UR.
    seqnos: [u16; 2],
    rng: Pcg32,
}

impl Scheduler {
    pub(crate) fn new(config: Config, seed: u64) -> Self {
        let [qrs, urs] = config.timings().map(Schedule::new);
        Self {
            config,
            queues: Queues::default(),
            neighbours: Neighbours::default(),
            pacers: BTreeMap::new(),
            resequencer: Resequencer::default(),
            wake_at: Duration::MAX,
            qrs,
            urs,
            react_at: Duration::MAX,
            react_after: Duration::ZERO,
            seqnos: [seed as u16; 2],
            rng: Pcg32::seed_from_u64(seed),
        }
    }

    pub(crate) fn set_interfaces(&mut self, now: Duration, interfaces: impl Iterator<Item = InterfaceId>) {
        self.pacers = interfaces.map(|id| (id, self.pacers.remove(&id).unwrap_or_default())).collect();
        self.qrs.trigger(now, &mut self.rng);
        self.urs.trigger(now, &mut self.rng);
    }

    /// Gives every flow its next hops afresh: now, or if it is idle with its next packet.
    pub(crate) fn reroute(&mut self, mut hops: impl FnMut(IpAddr) -> Vec<Hop>) {
        for (flow, queue) in &mut self.queues.flows {
            queue.stale = queue.level() == 0;
            if !queue.stale {
                queue.set_hops(hops(flow.destination));
                queue.read_levels(flow, &self.neighbours, &self.config);
            }
        }
    }

    /// Queues a packet. `hops` is asked for its next hops if they are not known.
    pub(crate) fn enqueue(
        &mut self,
        now: Duration,
        datagram: Datagram,
        hops: impl FnOnce(IpAddr) -> Vec<Hop>,
    ) {
        let flow = self.config.identifier.of(datagram.flow);
        if !self.queues.flows.contains_key(&flow) && self.queues.make_room() {
            self.queues.flows.entry(flow).or_default().stale = true;
        }
        if let Some(queue) = self.queues.flows.get_mut(&flow).filter(|queue| queue.stale) {
            queue.set_hops(hops(flow.destination));
            queue.read_levels(&flow, &self.neighbours, &self.config);
            queue.stale = false;
        }
        self.queues.push(now, &flow, datagram, &self.config);
        self.note_level(now, &flow);
    }

    /// Takes a packet for this router.
    pub(crate) fn deliver(&mut self, now: Duration, datagram: Datagram) {
        self.resequencer.push(now, datagram, self.config.resequence.unwrap_or_default());
    }

    /// Of all flows and all next hops whose interface is free, serves the pair with the greatest weight.
    pub(crate) fn dequeue(&mut self, now: Duration) -> Option<(Outlet, Datagram)> {
        if let Some(datagram) = self.resequencer.pop(now) {
            return Some((Outlet::Local, datagram));
        }
        let mut best: Option<(u64, &FlowId, usize, Hop)> = None;
        self.wake_at = Duration::MAX;
        for (flow, queue) in self.queues.flows.iter().filter(|(_, queue)| queue.level() > 0) {
            for (index, offer) in queue.offers.iter().enumerate() {
                let Some(ready_at) = self.pacers.get(&offer.hop.interface).map(Pacer::ready_at) else {
                    continue;
                };
                if ready_at > now {
                    self.wake_at = self.wake_at.min(ready_at);
                } else if let Some(weight) = queue.weight(now, offer, &self.config)
                    && best.is_none_or(|(greatest, ..)| weight > greatest)
                {
                    best = Some((weight, flow, index, offer.hop));
                }
            }
        }
        let (_, &flow, index, hop) = best?;
        let datagram = self.queues.pop(now, &flow, index)?;
        self.pacers.get_mut(&hop.interface)?.charge(now, hop, datagram.length);
        self.note_level(now, &flow);
        Some((Outlet::Neighbour { interface: hop.interface, next_hop: hop.next_hop }, datagram))
    }

    /// A control packet of this `length` has left.
    pub(crate) fn charge_control(&mut self, now: Duration, interface: InterfaceId, length: usize) {
        self.pacers.get_mut(&interface).into_iter().for_each(|pacer| pacer.charge_control(now, length));
    }

    pub(crate) fn timeout(&self) -> Duration {
        let timers = [self.wake_at, self.qrs.next, self.urs.next, self.react_at];
        timers.into_iter().chain(self.resequencer.deadline()).fold(Duration::MAX, Duration::min)
    }
}
