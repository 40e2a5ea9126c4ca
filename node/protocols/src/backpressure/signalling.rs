//! When QRs and URs are sent, what they say, and what is done with those that arrive (section 7).

use std::cmp::Reverse;
use std::net::IpAddr;
use std::time::Duration;

use super::wire::{self, QueueReport, UrgencyReport};
use super::{Config, Queue, Scheduler};
use crate::rfc5444::{Body, Header, Invalid};
use crate::{FlowId, InterfaceId};

/// A QR lists no more flows than this. Those with the shortest queues are left out, and count as empty.
const MAX_REPORTED: usize = 128;
/// What a packet counts for in a next hop's share after each QR_INTERVAL.
const DECAY: f32 = 0.75;

/// The reports that are to leave now.
pub(crate) struct Due {
    /// The QR messages of IPv4 and of IPv6, for every interface.
    qrs: [Vec<Vec<u8>>; 2],
}

fn has_moved(queue: &Queue, config: &Config) -> bool {
    config.qr_threshold.is_some_and(|threshold| queue.level().abs_diff(queue.reported) >= threshold)
}

impl Scheduler {
    /// Plans a reactive QR if a flow's level calls for one (section 7.1.1).
    pub(super) fn note_level(&mut self, now: Duration, flow: &FlowId) {
        if self.queues.flows.get(flow).is_some_and(|queue| has_moved(queue, &self.config)) {
            self.react_at = self.react_at.min(self.react_after.max(now));
        }
    }

    /// `None` if nothing is due. With `anyway`, a HELLO or TC is leaving, and both reports share its packet.
    ///
    /// `own` holds our originator address in IPv4 and in IPv6.
    pub(crate) fn due(
        &mut self,
        now: Duration,
        anyway: bool,
        own: [Option<IpAddr>; 2],
        room: usize,
    ) -> Option<Due> {
        let proactive =
            (anyway || self.qrs.next <= now).then(|| self.qrs.restart(now, &mut self.rng)).is_some();
        let reactive = self.react_at <= now;
        if !(proactive || reactive || self.urs.next <= now) {
            return None;
        }
        self.urs.restart(now, &mut self.rng);
        self.review(now, own);
        if proactive {
            self.resequencer.forget_idle(now);
            self.queues
                .flows
                .values_mut()
                .flat_map(|queue| &mut queue.offers)
                .for_each(|offer| offer.sent *= DECAY);
        }
        if proactive || reactive {
            (self.react_at, self.react_after) = (Duration::MAX, now + self.config.qr_min_interval);
        }
        let qrs = own.map(|own| {
            own.filter(|_| proactive || reactive).map(|own| self.queue_report(now, own, proactive, room))
        });
        Some(Due { qrs: qrs.map(Option::unwrap_or_default) })
    }

    /// Lets what is old expire, and works out each interface's share of its channel.
    fn review(&mut self, now: Duration, own: [Option<IpAddr>; 2]) {
        self.neighbours.expire(now);
        self.queues.expire(now, &self.config);
        self.queues
            .flows
            .iter_mut()
            .for_each(|(flow, queue)| queue.read_levels(flow, &self.neighbours, &self.config));
        for interface in self.pacers.keys().copied().collect::<Vec<_>>() {
            // Each router reports the same urgency in both families.
            let by_family = own
                .iter()
                .flatten()
                .map(|&own| self.neighbours.rivals(interface, own).into_values().map(u64::from).sum());
            let (urgency, rivals) = (self.urgency(interface), by_family.max().unwrap_or(0));
            self.pacers.entry(interface).or_default().compete(urgency, rivals);
        }
    }

    fn queue_report(&mut self, now: Duration, own: IpAddr, proactive: bool, room: usize) -> Vec<Vec<u8>> {
        let is_news = |queue: &Queue| {
            if proactive {
                queue.level() > 0 || now < queue.remembered_until
            } else {
                has_moved(queue, &self.config)
            }
        };
        let flows = self
            .queues
            .flows
            .iter_mut()
            .filter(|(flow, queue)| flow.destination.is_ipv4() == own.is_ipv4() && is_news(queue));
        let mut flows: Vec<_> = flows.collect();
        flows.sort_by_key(|(_, queue)| Reverse(queue.level().max(queue.reported)));
        let levels = flows.into_iter().take(MAX_REPORTED).map(|(&flow, queue)| {
            queue.reported = queue.level();
            if queue.level() > 0 {
                queue.remembered_until = now + self.config.qr_hold_time();
            }
            (flow, queue.level())
        });
        let report = QueueReport { identifier: Some(self.config.identifier), levels: levels.collect() };
        let next_header = || {
            self.seqnos[0] = self.seqnos[0].wrapping_add(1);
            wire::header(self.config.qr_type, own, self.seqnos[0])
        };
        if proactive || !report.levels.is_empty() { report.write(room, next_header) } else { Vec::new() }
    }

    /// The Interface Urgency. Section 7.2.1.1 subtracts the other way round from sections 2 and 8.
    pub(super) fn urgency(&self, interface: InterfaceId) -> u32 {
        let offers =
            self.queues.flows.values().flat_map(|queue| queue.offers.iter().map(move |offer| (queue, offer)));
        offers
            .filter(|(_, offer)| offer.hop.interface == interface)
            .map(|(queue, offer)| queue.urgency(offer))
            .max()
            .unwrap_or(0)
    }

    /// The messages of `due` on one interface, in the family of our originator address `own`.
    pub(crate) fn messages(&mut self, due: &Due, interface: InterfaceId, own: IpAddr) -> Vec<Vec<u8>> {
        let urgency = self.urgency(interface);
        let holder =
            self.neighbours.holder(interface, own.is_ipv4()).filter(|&(_, theirs)| theirs >= urgency);
        self.seqnos[1] = self.seqnos[1].wrapping_add(1);
        let ur =
            UrgencyReport { urgency, holder }.write(wire::header(self.config.ur_type, own, self.seqnos[1]));
        due.qrs[usize::from(own.is_ipv6())].iter().cloned().chain([ur]).collect()
    }

    pub(crate) fn owns(&self, kind: u8) -> bool {
        [self.config.qr_type, self.config.ur_type].contains(&kind)
    }

    /// Processes a QR or a UR that the neighbour `from` has made.
    pub(crate) fn receive(
        &mut self,
        now: Duration,
        (interface, from): (InterfaceId, IpAddr),
        header: &Header,
        body: &Body<'_>,
    ) -> Result<(), Invalid> {
        if header.kind == self.config.ur_type {
            self.neighbours.process_urgency_report(
                now,
                (interface, from),
                header.seqno,
                UrgencyReport::read(body)?,
                &self.config,
            );
            return Ok(());
        }
        let report = QueueReport::read(body)?;
        self.neighbours.process_queue_report(now, from, header.seqno, &report, &self.config);
        for (flow, _) in &report.levels {
            self.queues
                .flows
                .get_mut(flow)
                .into_iter()
                .for_each(|queue| queue.read_levels(flow, &self.neighbours, &self.config));
        }
        Ok(())
    }
}
