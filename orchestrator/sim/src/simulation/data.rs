//! The flows' packets, on their way from node to node.

use std::time::Duration;

use meshbed_model::{Family, FlowId, LinkId, NodeId, Traffic};
use meshbed_protocols::Outlet;

use super::{Event, Packet, Simulation};
use crate::nodes::radio_of;

/// As nodes of a real lab are set up.
const HOP_LIMIT: u8 = 255;
const UDP: u8 = 17;

#[derive(Clone, Copy)]
pub(super) struct Datagram {
    flow: FlowId,
    number: u64,
    sent: Duration,
    to: NodeId,
    hop_limit: u8,
}

impl Datagram {
    /// What stands for the packet in a router's queues.
    fn to_bytes(self) -> Vec<u8> {
        let words = [
            self.flow as u64,
            self.number,
            self.sent.as_nanos() as u64,
            self.to as u64,
            self.hop_limit.into(),
        ];
        words.map(u64::to_ne_bytes).concat()
    }

    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let words: [_; 5] = bytes.as_chunks().0.try_into().ok()?;
        let [flow, number, sent, to, hop_limit] = words.map(u64::from_ne_bytes);
        Some(Self {
            flow: flow as _,
            number,
            sent: Duration::from_nanos(sent),
            to: to as _,
            hop_limit: hop_limit as _,
        })
    }
}

impl Simulation {
    pub(super) fn plan_next_packet(&mut self, flow: FlowId) {
        if let Some(at) = self.senders[flow].next() {
            self.event_queue.add(at, Event::Send(flow));
        }
    }

    pub(super) fn originate(&mut self, flow: FlowId) {
        let (number, ends) = (self.meters.get(flow).send(self.now), &self.plan.flows[flow]);
        self.forward(ends.from, Datagram { flow, number, sent: self.now, to: ends.to, hop_limit: HOP_LIMIT });
        self.plan_next_packet(flow);
    }

    /// Takes a flow's packet one hop on, or to its meter, or turns an echo request round.
    pub(super) fn forward(&mut self, at: NodeId, mut datagram: Datagram) {
        let flow = &self.plan.flows[datagram.flow];
        if at == datagram.to {
            if !matches!(flow.traffic, Traffic::Ping { .. }) || at == flow.from {
                return self.meters.get(datagram.flow).arrive(self.now, datagram.number, datagram.sent);
            }
            (datagram.to, datagram.hop_limit) = (flow.from, HOP_LIMIT);
        }
        let link = self.nodes[at].route(self.plan.nodes[datagram.to].address(flow.family).into());
        let Some((link, hop_limit)) = link.zip(datagram.hop_limit.checked_sub(1)) else { return };
        let (datagram, length) =
            (Datagram { hop_limit, ..datagram }, flow.traffic.size().unwrap_or(0) + flow.family.headers());
        let Some(queues) = self.nodes[at].router.as_mut().and_then(|router| router.data_plane()) else {
            return self.send(at, link, length, Packet::Data(datagram));
        };
        let source = if datagram.to == flow.to { flow.from } else { flow.to };
        let [source, destination] =
            [source, datagram.to].map(|node| self.plan.nodes[node].address(flow.family));
        let (protocol, ports) = match (&flow.traffic, flow.family) {
            (Traffic::Ping { .. }, Family::V4) => (1, None),
            (Traffic::Ping { .. }, Family::V6) => (58, None),
            _ => (UDP, Some([datagram.flow as u16; 2])),
        };
        let flow =
            meshbed_protocols::FlowId { destination, source: Some(source), protocol: Some(protocol), ports };
        queues.enqueue(self.now, meshbed_protocols::Datagram { flow, length, bytes: datagram.to_bytes() });
        self.drain(at);
    }

    /// Sends what a router that queues packets itself lets go.
    pub(super) fn serve_queues(&mut self, id: NodeId) {
        while let Some((outlet, packet)) =
            self.nodes[id].router.as_mut().and_then(|r| r.data_plane()?.dequeue(self.now))
        {
            let (Outlet::Neighbour { interface, next_hop }, Some(datagram)) =
                (outlet, Datagram::from_bytes(&packet.bytes))
            else {
                continue;
            };
            match radio_of(&self.plan, interface) {
                Some(radio) => self.send_from(radio, next_hop, packet.length, Packet::Data(datagram)),
                None => self.send(id, interface.0 as LinkId, packet.length, Packet::Data(datagram)),
            }
        }
    }
}
