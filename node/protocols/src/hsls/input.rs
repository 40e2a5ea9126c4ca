//! What happens when a packet arrives.

use std::net::IpAddr;
use std::time::Duration;

use super::database::Outcome;
use super::neighbour::Neighbour;
use super::quantity::Key;
use super::wire::{self, Header, Message, Update};
use super::{Family, Hsls};
use crate::etx::{Beacon, Verdict};
use crate::{Incoming, InterfaceId};

/// Who sent a packet.
#[derive(Clone, Copy)]
struct Source {
    interface: InterfaceId,
    address: IpAddr,
}

impl Hsls {
    pub(super) fn receive(&mut self, now: Duration, packet: Incoming<'_>) {
        if !self.links.contains_key(&packet.interface) {
            return;
        }
        self.counters.packets_received += 1;
        self.counters.bytes_received += (packet.payload.len() + self.config.transport.headers()) as u64;
        if self.read(now, packet).is_none() {
            tracing::debug!(source = %packet.source, "rejected a packet");
            self.counters.packets_rejected += 1;
        }
    }

    /// `None` if the packet is malformed, or from an address that no neighbour can have.
    fn read(&mut self, now: Duration, packet: Incoming<'_>) -> Option<()> {
        let from = Source { interface: packet.interface, address: packet.source };
        let own = &self.links.get(&from.interface)?.interface;
        match (self.config.transport, from.address) {
            (Family::V6, IpAddr::V6(address))
                if address.is_unicast_link_local() && address != own.link_local => {}
            (Family::V4, IpAddr::V4(address)) if !address.is_unspecified() && Some(address) != own.ipv4 => {}
            _ => return None,
        }
        if packet.payload.first() != Some(&wire::MAGIC) {
            self.handle_beacon(now, from, packet, &Beacon::decode(packet.payload)?);
            if self.review_link(from.interface, from.address, false) {
                self.links_changed(now);
            }
            return Some(());
        }

        let (header, messages) = wire::decode(packet.payload)?;
        if header.sender == self.id {
            // Two of our interfaces share a channel.
            return Some(());
        }
        let hello = messages.iter().find_map(|message| match message {
            Message::Hello(beacon) if !beacon.is_empty() => Some(beacon),
            _ => None,
        });
        if let Some(beacon) = hello {
            self.handle_beacon(now, from, packet, &Beacon::decode(beacon)?);
        }
        // Only beacons make a neighbour, and only neighbours are listened to.
        if self.update_sender(now, from, &header).is_some() && self.accepts_updates_from(from) {
            self.handle_messages(now, from, &messages);
        }
        Some(())
    }

    fn handle_beacon(&mut self, now: Duration, from: Source, packet: Incoming<'_>, beacon: &Beacon) {
        let Some(link) = self.links.get_mut(&from.interface) else { return };
        let size = packet.payload.len() + self.config.transport.headers();
        let is_new = link.etx.peer(from.address).is_none();
        let verdict = link.etx.receive(packet.arrived, &link.interface, from.address, size, beacon);
        let Some(verdict) = verdict else { return };
        link.deadline = link.etx.deadline();
        if verdict == Verdict::Reboot {
            tracing::info!(interface = link.interface.name, neighbour = %from.address, "rebooted");
        }
        if is_new {
            let displaced = link.neighbours.extract_if(.., |&address, _| link.etx.peer(address).is_none());
            if displaced.filter(|(_, neighbour)| neighbour.cost.is_some()).count() > 0 {
                self.links_changed(now);
            }
        }
    }

    /// Invented neighbours must not fill the database. What a real one says too early, it repeats.
    fn accepts_updates_from(&self, from: Source) -> bool {
        self.links.get(&from.interface).is_some_and(|link| {
            let peer = link.etx.peer(from.address);
            peer.is_some_and(|peer| peer.is_established() || link.etx.trusts(peer) && self.database.is_open())
        })
    }

    /// Brings our record of the sender up to date. `None` if we have heard no beacon of it.
    fn update_sender(&mut self, now: Duration, from: Source, header: &Header) -> Option<()> {
        // A packet that is not listened to must count as missing, so that it is asked for again.
        let numbered = header.numbered && self.accepts_updates_from(from);
        let link = self.links.get_mut(&from.interface)?;
        link.etx.peer(from.address)?;
        let neighbour = link.neighbours.entry(from.address).or_insert_with(|| Neighbour::new(header));
        let replaced = (neighbour.id, neighbour.instance) != (header.sender, header.instance);
        if replaced {
            *neighbour = Neighbour::new(header);
        }
        neighbour.count(&Header { numbered, ..*header });
        if self.review_link(from.interface, from.address, false) || replaced {
            self.links_changed(now);
        }
        Some(())
    }

    fn handle_messages(&mut self, now: Duration, from: Source, messages: &[Message<'_>]) {
        let alone = self.links.get(&from.interface).is_some_and(|link| link.etx.peers().nth(1).is_none());
        // One packet gets one page, however many it asks for.
        let mut page = None;
        for message in messages {
            match *message {
                Message::Hello(_) => {}
                Message::Update(update) if update.key.origin == self.id => {
                    self.handle_own_update(now, &update)
                }
                Message::Update(update) => self.handle_update(now, &update, alone.then_some(from.interface)),
                Message::Resend { newest, missing } => {
                    let pause = self.config.beacon_interval().duration() / 2;
                    if let Some(link) = self.links.get_mut(&from.interface)
                        && let Some(neighbour) = link.neighbours.get_mut(&from.address)
                        && neighbour.resend_after <= now
                    {
                        neighbour.resend_after = now + pause;
                        link.resend(from.address, newest, missing, &mut self.outbox);
                    }
                }
                Message::DatabaseRequest(first) => page = Some(first),
                Message::DatabaseReply { from: first, next } => self.advance_database_page(from, first, next),
            }
        }
        if let Some(first) = page {
            self.send_page(now, from, first);
        }
        if self.services.has_changes() {
            self.route_soon(now);
        }
    }

    /// `sole` is the interface that it came by, if its sender is the only neighbour there.
    fn handle_update(&mut self, now: Duration, update: &Update<'_>, sole: Option<InterfaceId>) {
        let outcome = self.database.offer(now, update, &mut self.services);
        tracing::trace!(origin = %update.key.origin, seqno = update.seqno.0, ?outcome, "heard an update");
        let onward = match outcome {
            Outcome::TcChanges(hop_limit) => hop_limit.onward(),
            Outcome::Further => update.hop_limit.onward(),
            Outcome::Duplicate => None,
            Outcome::Outdated => return,
            Outcome::Refused => {
                if self.refused == 0 {
                    tracing::warn!("the link-state database is full, so some updates are dropped");
                }
                self.refused += 1;
                return;
            }
        };
        if let Some(hop_limit) = onward {
            self.queue(now, update.key, hop_limit);
        }
        if let Some(interface) = sole {
            // What it hands over as news for the whole network, it has dealt with on its side.
            let hop_limit =
                if let Outcome::TcChanges(hop_limit) = outcome { hop_limit } else { update.hop_limit };
            self.flood.spare(update.key, interface, hop_limit);
        }
    }

    /// Hands over as much of the database as one packet holds.
    fn send_page(&mut self, now: Duration, to: Source, first: Key) {
        let Some(link) = self.links.get(&to.interface) else { return };
        let mut packet = link.packet([]);
        let left_out = self.database.from(now, first).find(|&update| {
            let length = packet.len();
            Message::Update(update).encode(&mut packet);
            let full = packet.len() + wire::MAX_REPLY > link.room();
            if full {
                packet.truncate(length);
            }
            full
        });
        Message::DatabaseReply { from: first, next: left_out.map(|update| update.key) }.encode(&mut packet);
        link.send(to.address, packet, &mut self.outbox);
    }

    /// A page of a neighbour's database has come, so we ask for the next.
    fn advance_database_page(&mut self, from: Source, first: Key, next: Option<Key>) {
        if let Some(link) = self.links.get_mut(&from.interface)
            && let Some(neighbour) = link.neighbours.get_mut(&from.address)
            && neighbour.hand_over == Some(first)
        {
            let next = next.filter(|&next| next > first);
            neighbour.advance_database_page(next);
            match next {
                Some(next) => {
                    link.send(from.address, link.packet([Message::DatabaseRequest(next)]), &mut self.outbox)
                }
                None => self.origin.informed = true,
            }
        }
    }
}
