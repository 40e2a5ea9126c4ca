//! Routers joined by lossy links, and a record of what they send.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::seconds;
use crate::hsls::quantity::RouterId;
use crate::hsls::wire::{self, Message, Update};
use crate::hsls::{Config, Hsls};
use crate::{Forwarding, Incoming, Interface, InterfaceId, Router, Transmit};

pub(super) struct Link {
    /// More than two make a shared link.
    pub members: Vec<usize>,
    /// Each packet takes up to this much longer than a millisecond, which reorders them.
    pub jitter: Duration,
    pub loss: f64,
}

pub(super) struct Sent {
    pub at: Duration,
    pub from: usize,
    pub transmit: Transmit,
}

/// The receiver, the link, the source and the payload.
type Packet = (usize, usize, IpAddr, Vec<u8>);

pub(super) struct Network {
    pub now: Duration,
    /// `None` while it is off.
    pub routers: Vec<Option<Hsls>>,
    pub links: Vec<Link>,
    pub tables: Vec<BTreeMap<IpNet, Forwarding>>,
    pub sent: Vec<Sent>,
    /// When each router next has something to do.
    timers: Vec<Duration>,
    in_flight: BTreeMap<(Duration, u64), Packet>,
    rng: Pcg32,
}

pub(super) fn prefixes(router: usize) -> [IpNet; 2] {
    [format!("10.0.0.{}/32", router + 1), format!("fd00::{}/128", router + 1)]
        .map(|text| text.parse().unwrap())
}

pub(super) fn id(router: usize) -> RouterId {
    RouterId::of(prefixes(router)[0].addr())
}

pub(super) fn interface(router: usize, link: usize) -> Interface {
    Interface {
        id: InterfaceId(link as u32),
        name: format!("eth{link}"),
        mtu: 1280,
        link_local: Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, link as u16, router as u16),
        ipv4: Some(Ipv4Addr::new(192, 168, link as u8, router as u8)),
    }
}

impl Sent {
    pub(super) fn messages(&self) -> Vec<Message<'_>> {
        wire::decode(&self.transmit.payload).map(|(_, messages)| messages).unwrap_or_default()
    }

    pub(super) fn updates(&self) -> impl Iterator<Item = Update<'_>> {
        self.messages()
            .into_iter()
            .filter_map(|m| if let Message::Update(update) = m { Some(update) } else { None })
    }
}

impl Network {
    pub(super) fn new(config: &Config, links: &[impl AsRef<[usize]>], seed: u64) -> Self {
        let count = links.iter().flat_map(AsRef::as_ref).max().unwrap() + 1;
        let link = |members: &[usize]| Link { members: members.into(), jitter: Duration::ZERO, loss: 0.0 };
        let mut network = Self {
            now: Duration::ZERO,
            routers: (0..count).map(|_| None).collect(),
            links: links.iter().map(|members| link(members.as_ref())).collect(),
            tables: vec![BTreeMap::new(); count],
            sent: Vec::new(),
            timers: vec![Duration::MAX; count],
            in_flight: BTreeMap::new(),
            rng: Pcg32::seed_from_u64(seed),
        };
        (0..count).for_each(|router| network.start(router, config, &[]));
        network
    }

    /// Puts a router that remembers nothing in this place. It announces `more` besides its addresses.
    pub(super) fn start(&mut self, router: usize, config: &Config, more: &[IpNet]) {
        self.kill(router);
        let mut new = Hsls::new(config.clone(), &[&prefixes(router), more].concat(), self.rng.random());
        for (index, _) in self.links.iter().enumerate().filter(|(_, link)| link.members.contains(&router)) {
            new.interface_up(self.now, interface(router, index));
        }
        self.routers[router] = Some(new);
        self.drain(router);
    }

    pub(super) fn kill(&mut self, router: usize) {
        self.routers[router] = None;
        self.tables[router].clear();
        self.drain(router);
    }

    pub(super) fn stop(&mut self, router: usize) {
        self.act(router, |router, now| router.shut_down(now));
        assert!(self.tables[router].is_empty());
        self.kill(router);
    }

    pub(super) fn router(&self, router: usize) -> &Hsls {
        self.routers[router].as_ref().unwrap()
    }

    /// Does something to a router, if it is on.
    pub(super) fn act(&mut self, router: usize, action: impl FnOnce(&mut Hsls, Duration)) {
        if let Some(running) = &mut self.routers[router] {
            action(running, self.now);
            self.drain(router);
        }
    }

    pub(super) fn set_carrier(&mut self, link: usize, up: bool) {
        for member in self.links[link].members.clone() {
            self.act(member, |router, now| match up {
                true => router.interface_up(now, interface(member, link)),
                false => router.interface_down(now, InterfaceId(link as u32)),
            });
        }
    }

    pub(super) fn deliver(&mut self, to: usize, link: usize, source: IpAddr, payload: &[u8]) {
        let interface = InterfaceId(link as u32);
        self.act(to, |router, now| {
            router.handle_packet(now, Incoming { interface, source, arrived: now, payload })
        });
    }

    pub(super) fn run(&mut self, duration: f64) {
        let end = self.now + seconds(duration);
        loop {
            let (timer, router) = self.timers.iter().copied().zip(0..).min().unwrap();
            let arrival = self.in_flight.first_key_value().map_or(Duration::MAX, |(&(at, _), _)| at);
            self.now = self.now.max(timer.min(arrival).min(end));
            if timer.min(arrival) > end {
                return;
            }
            if timer <= arrival {
                self.act(router, |router, now| router.handle_timeout(now));
                assert!(self.timers[router] > self.now, "a timer is stuck");
            } else if let Some((_, (to, link, source, payload))) = self.in_flight.pop_first() {
                self.deliver(to, link, source, &payload);
            }
        }
    }

    /// How long it takes until something holds, to a twentieth of a second.
    #[track_caller]
    pub(super) fn time_until(&mut self, holds: impl Fn(&Self) -> bool) -> f64 {
        let start = self.now;
        while !holds(self) {
            assert!(self.now < start + seconds(2000.0), "it never happened");
            self.run(0.05);
        }
        (self.now - start).as_secs_f64()
    }

    fn drain(&mut self, from: usize) {
        self.timers[from] = Duration::MAX;
        let Some(router) = &mut self.routers[from] else { return };
        while let Some(change) = router.poll_route() {
            match change.forwarding {
                Some(forwarding) => self.tables[from].insert(change.prefix, forwarding),
                None => self.tables[from].remove(&change.prefix),
            };
        }
        while let Some(transmit) = router.poll_transmit(self.now) {
            let (index, transport) = (transmit.interface.0 as usize, router.config.transport);
            assert!(transmit.payload.len() + transport.headers() <= 1280);
            let address = |member| transport.source(&interface(member, index)).unwrap();
            let link = &self.links[index];
            for &to in link.members.iter().filter(|&&to| to != from) {
                if [transport.group(), address(to)].contains(&transmit.destination)
                    && !self.rng.random_bool(link.loss)
                {
                    let at = self.now + seconds(0.001) + link.jitter.mul_f64(self.rng.random());
                    let order = (self.sent.len() << 8 | to) as u64;
                    self.in_flight.insert((at, order), (to, index, address(from), transmit.payload.clone()));
                }
            }
            self.sent.push(Sent { at: self.now, from, transmit });
        }
        self.timers[from] = router.poll_timeout().unwrap_or(Duration::MAX);
    }

    /// The routers that a packet visits until it meets no route, a dead link or a loop.
    pub(super) fn follow(&self, from: usize, prefix: IpNet) -> Vec<usize> {
        let (mut path, mut at) = (vec![from], from);
        while let Some(&Forwarding::Via { interface, next_hop }) = self.tables[at].get(&prefix) {
            at = match next_hop {
                IpAddr::V4(address) => address.octets()[3].into(),
                IpAddr::V6(address) => address.segments()[7].into(),
            };
            if path.contains(&at)
                || self.links[interface.0 as usize].loss == 1.0
                || self.routers[at].is_none()
            {
                break;
            }
            path.push(at);
        }
        path
    }

    /// The path between two routers, if both families get there by it.
    pub(super) fn path(&self, from: usize, to: usize) -> Option<Vec<usize>> {
        let [v4, v6] = prefixes(to).map(|prefix| self.follow(from, prefix));
        (v4 == v6 && v6.ends_with(&[to])).then_some(v6)
    }

    /// Of the routers that are on.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let on = || (0..self.routers.len()).filter(|&router| self.routers[router].is_some());
        on().flat_map(move |from| on().map(move |to| (from, to)))
    }

    pub(super) fn is_converged(&self) -> bool {
        self.pairs().all(|(from, to)| self.path(from, to).is_some())
    }

    /// The time and the hop limit of each update that a router has flooded of its own.
    pub(super) fn originated(&self, router: usize) -> Vec<(f64, u8)> {
        let flooded =
            self.sent.iter().filter(|sent| sent.from == router && sent.transmit.destination.is_multicast());
        let mut own: Vec<_> = flooded
            .flat_map(|sent| sent.updates().map(|update| (sent.at, update)))
            .filter(|(_, update)| update.key.origin == id(router))
            .collect();
        own.dedup_by_key(|(_, update)| update.seqno);
        own.into_iter().map(|(at, update)| (at.as_secs_f64(), update.hop_limit.0)).collect()
    }
}
