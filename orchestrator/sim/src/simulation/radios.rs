//! The simulation's packets on radio channels.

use std::net::IpAddr;

use meshbed_medium::{Destination, FRAME_OVERHEAD, Frame, Outcome};
use meshbed_model::{LinkId, NodeId, RadioId};

use super::{Packet, Simulation};
use crate::nodes::{radio_interface, radio_interface_id};

impl Simulation {
    /// Turns a node's radios on or off.
    pub(super) fn switch_radios(&mut self, node: NodeId, on: bool) {
        self.plan.radios_of(node).for_each(|radio| self.air.switch(self.now, radio, on));
    }

    /// Tells a new router about its radios, and about everyone it can hear.
    pub(super) fn report_radios(&mut self, node: NodeId) {
        for radio in self.plan.radios_of(node) {
            let interface = radio_interface(&self.plan, radio);
            self.nodes[node]
                .router
                .iter_mut()
                .for_each(|router| router.interface_up(self.now, interface.clone()));
        }
        for (link, side) in self.nodes[node].ports.clone() {
            self.report_reception(link, side);
        }
        self.drain(node);
    }

    pub(super) fn update_paths(&mut self, links: &[LinkId]) {
        for &link in links {
            self.air.set_paths(link, self.recorder.paths(link));
            for (side, node) in self.plan.links[link].ends.into_iter().enumerate() {
                if self.report_reception(link, side).is_some() {
                    self.drain(node);
                }
            }
        }
    }

    fn report_reception(&mut self, id: LinkId, side: usize) -> Option<()> {
        let (link, report) = (&self.plan.links[id], self.recorder.radio_report(id, side)?);
        let interface = radio_interface_id(&self.plan, link.pair?.radios[side]);
        self.nodes[link.ends[side]].router.as_mut()?.link_report(self.now, interface, report);
        Some(())
    }

    /// Sends an IP packet to a group, or to the neighbour with that address.
    pub(super) fn send_from(&mut self, radio: RadioId, address: IpAddr, length: usize, packet: Packet) {
        let node = self.plan.radios[radio].node;
        if address.is_multicast() {
            return self.queue(radio, Destination::Everyone, length, packet);
        }
        match self.plan.radio_link(&self.nodes[node].ports, radio, address) {
            Some(link) => self.send(node, link, length, packet),
            None => self.queue(radio, Destination::Nobody, length, packet),
        }
    }

    pub(super) fn queue(&mut self, radio: RadioId, to: Destination, length: usize, payload: Packet) {
        let urgent = matches!(payload, Packet::Control(_));
        self.air.send(self.now, radio, Frame { to, bytes: length + FRAME_OVERHEAD, urgent, payload });
    }

    /// Hands the nodes the frames that have reached them.
    pub(super) fn deliver_frames(&mut self) {
        while let Some(outcome) = self.air.poll(self.now) {
            if let Outcome::Received { from, to, payload, .. } = outcome {
                let (interface, source) =
                    (radio_interface_id(&self.plan, to), self.plan.radios[from].link_local());
                self.receive(self.plan.radios[to].node, interface, source, payload);
            }
        }
    }
}
