//! One interface: its beacons, its neighbours, and the packets that leave by it.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use rand::RngExt;
use rand_pcg::Pcg32;

use super::config::{Carrier, Config};
use super::neighbour::{Neighbour, WINDOW};
use super::quantity::{RouterId, SeqNo};
use super::wire::{Header, MESSAGE_HEADER, Message};
use crate::etx::Etx;
use crate::{Interface, Transmit};

/// A BYE has no second chance.
const BYE_COPIES: usize = 3;

pub(super) type Outbox = VecDeque<Transmit>;

pub(super) struct Link {
    pub interface: Interface,
    pub etx: Etx,
    /// Those of the beacons' senders who have said which router they are.
    pub neighbours: BTreeMap<IpAddr, Neighbour>,
    /// When `etx` next has something to do.
    pub deadline: Duration,
    group: IpAddr,
    /// The IP and UDP headers.
    headers: usize,
    /// That of a packet without a number of its own.
    header: Header,
    /// The last numbered packets, the newest first.
    log: VecDeque<Vec<u8>>,
    /// The beacons since the last hello.
    beacons: u32,
}

impl Link {
    pub(super) fn new(
        config: &Config,
        now: Duration,
        interface: Interface,
        id: RouterId,
        rng: &mut Pcg32,
    ) -> Self {
        let interval = config.beacon_interval();
        let start = now + interval.duration().mul_f64(rng.random_range(0.0..0.5));
        Self {
            interface,
            etx: Etx::new(config.etx.clone(), interval, start),
            neighbours: BTreeMap::new(),
            deadline: start,
            group: config.transport.group(),
            headers: config.transport.headers(),
            header: Header {
                numbered: false,
                number: SeqNo(rng.random()),
                instance: rng.random(),
                sender: id,
            },
            log: VecDeque::new(),
            beacons: 0,
        }
    }

    /// The longest payload that is not fragmented.
    pub(super) fn room(&self) -> usize {
        self.interface.mtu.clamp(1280, 9000) - self.headers
    }

    pub(super) fn packet<'a>(&self, messages: impl IntoIterator<Item = Message<'a>>) -> Vec<u8> {
        let mut packet = self.header.packet();
        messages.into_iter().for_each(|message| message.encode(&mut packet));
        packet
    }

    pub(super) fn send(&self, destination: IpAddr, payload: Vec<u8>, outbox: &mut Outbox) {
        outbox.push_back(Transmit { interface: self.interface.id, destination, payload });
    }

    /// Sends the beacons, the hello and the requests that are due.
    pub(super) fn send_beacons(
        &mut self,
        config: &Config,
        now: Duration,
        rng: &mut Pcg32,
        outbox: &mut Outbox,
    ) {
        let hello_due = self.beacons == 0;
        let rides = hello_due && config.beacon_carrier == Carrier::Hsls;
        let overhead = self.headers + if rides { self.header.packet().len() + MESSAGE_HEADER } else { 0 };
        let Some(round) = self.etx.round(now, self.room() + self.headers, overhead, rng) else { return };
        self.beacons = (self.beacons + 1) % config.beacons_per_hello();
        if rides {
            self.send(self.group, self.packet([Message::Hello(&round.broadcast)]), outbox);
        } else {
            self.send(self.group, round.broadcast, outbox);
            if hello_due {
                self.send(self.group, self.packet([Message::Hello(&[])]), outbox);
            }
        }
        round.unicast.into_iter().for_each(|(address, beacon)| self.send(address, beacon, outbox));
        self.neighbours.keys().for_each(|&address| self.send_requests(address, outbox));
    }

    /// Asks a neighbour for whatever we lack, if the link to it works.
    pub(super) fn send_requests(&self, address: IpAddr, outbox: &mut Outbox) {
        let usable = self.neighbours.get(&address).filter(|neighbour| neighbour.cost.is_some());
        let usable = usable.filter(|_| self.etx.peer(address).is_some_and(|peer| self.etx.trusts(peer)));
        if let Some(neighbour) = usable.filter(|neighbour| neighbour.requests().next().is_some()) {
            self.send(address, self.packet(neighbour.requests()), outbox);
        }
    }

    /// Sends encoded updates to everyone, in as few numbered packets as hold them.
    pub(super) fn flood<'a>(&mut self, updates: impl Iterator<Item = &'a [u8]>, outbox: &mut Outbox) {
        let mut updates = updates.peekable();
        let audience = self.etx.peers().any(|(_, peer)| peer.is_audible());
        while let Some(first) = updates.next() {
            self.header.number = self.header.number.next();
            let mut packet = Header { numbered: true, ..self.header }.packet();
            packet.extend(first);
            while let Some(update) = updates.next_if(|update| packet.len() + update.len() <= self.room()) {
                packet.extend(update);
            }
            // It is numbered even when nobody listens, so that a neighbour who returns sees what it missed.
            self.log.truncate(WINDOW - 1);
            self.log.push_front(packet.clone());
            if audience {
                self.send(self.group, packet, outbox);
            }
        }
    }

    pub(super) fn resend(&self, to: IpAddr, newest: SeqNo, missing: u64, outbox: &mut Outbox) {
        let Ok(since) = usize::try_from(self.header.number.since(newest)) else { return };
        for age in (0..WINDOW).rev().filter(|age| missing >> age & 1 == 1) {
            self.log.get(since + age).into_iter().for_each(|packet| self.send(to, packet.clone(), outbox));
        }
    }

    pub(super) fn say_bye(&mut self, config: &Config, outbox: &mut Outbox) {
        let beacon = self.etx.bye();
        let payload = match config.beacon_carrier {
            Carrier::Hsls => self.packet([Message::Hello(&beacon)]),
            Carrier::Ip => beacon,
        };
        std::iter::repeat_n(payload, BYE_COPIES).for_each(|copy| self.send(self.group, copy, outbox));
    }
}
