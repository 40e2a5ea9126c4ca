//! The scheduler's state for the router's status.

use super::Scheduler;
use crate::InterfaceId;
use crate::status::{Backpressure, FlowQueue, InterfaceUrgency, NextHop};

/// The status lists no more flows than this: the longest queues, and then the busiest.
const MAX_LISTED: usize = 32;

impl Scheduler {
    pub(crate) fn report(&self, name: impl Fn(InterfaceId) -> String) -> Backpressure {
        let mut flows: Vec<_> = self
            .queues
            .flows
            .iter()
            .map(|(flow, queue)| (flow, queue, queue.offers.iter().map(|o| o.sent).sum::<f32>()))
            .collect();
        flows.sort_by(|a, b| b.1.level().cmp(&a.1.level()).then(b.2.total_cmp(&a.2)));
        let queues = flows.into_iter().take(MAX_LISTED).map(|(flow, queue, sent)| {
            let next_hops = queue.offers.iter().map(|offer| NextHop {
                next_hop: offer.hop.next_hop,
                interface: name(offer.hop.interface),
                neighbour: offer.hop.neighbour,
                urgency: queue.urgency(offer),
                distance: offer.hop.distance,
                level: (!offer.basic).then_some(offer.level),
                share: f64::from(1e3 * offer.sent / sent.max(f32::MIN_POSITIVE)).round() / 1e3,
            });
            FlowQueue {
                flow: flow.to_string(),
                destination: flow.destination,
                level: queue.level(),
                next_hops: next_hops.collect(),
            }
        });
        let interfaces = self.pacers.iter().map(|(&id, pacer)| InterfaceUrgency {
            interface: name(id),
            urgency: self.urgency(id),
            holder: self.neighbours.holder(id, true).or(self.neighbours.holder(id, false)),
            channel_share: (pacer.share * 1e3).round() / 1e3,
        });
        Backpressure {
            flows: self.queues.flows.len(),
            queued_bytes: self.queues.bytes,
            dropped: self.queues.dropped,
            queues: queues.collect(),
            interfaces: interfaces.collect(),
        }
    }
}
