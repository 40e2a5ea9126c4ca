//! Routers joined by lossy links, in virtual time.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::seconds;
use crate::{Forwarding, Incoming, Interface, InterfaceId, Router};

pub(crate) struct Link {
    /// More than two make a shared link.
    pub members: Vec<usize>,
    pub delay: Duration,
    /// Each packet takes up to this much longer, which reorders them.
    pub jitter: Duration,
    pub loss: f64,
}

struct Packet {
    to: usize,
    link: usize,
    source: Ipv6Addr,
    payload: Vec<u8>,
}

/// Makes a router from its number, its prefixes and a seed.
type Factory<R> = dyn Fn(usize, &[IpNet], u64) -> R;

pub(crate) struct Network<R> {
    pub now: Duration,
    pub routers: Vec<R>,
    pub links: Vec<Link>,
    pub tables: Vec<BTreeMap<IpNet, Forwarding>>,
    /// Whether every change of route is checked for a loop.
    pub forbid_loops: bool,
    /// Every packet sent, with its sender and its link.
    pub log: Vec<(usize, usize, Vec<u8>)>,
    make: Box<Factory<R>>,
    in_flight: BTreeMap<(Duration, u64), Packet>,
    sent: u64,
    rng: Pcg32,
}

pub(crate) fn link_local(router: usize, link: usize) -> Ipv6Addr {
    Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, router as u16, link as u16)
}

pub(crate) fn interface(router: usize, link: usize) -> Interface {
    let link_local = link_local(router, link);
    Interface { id: InterfaceId(link as u32), name: format!("eth{link}"), mtu: 1280, link_local, ipv4: None }
}

pub(crate) fn prefixes(router: usize) -> [IpNet; 2] {
    [format!("10.0.0.{}/32", router + 1), format!("fd00::{}/128", router + 1)]
        .map(|text| text.parse().unwrap())
}

impl<R: Router> Network<R> {
    pub(crate) fn new(
        links: &[impl AsRef<[usize]>],
        seed: u64,
        make: impl Fn(usize, &[IpNet], u64) -> R + 'static,
    ) -> Self {
        let count = links.iter().flat_map(AsRef::as_ref).max().unwrap() + 1;
        let link = |members: &[usize]| Link {
            members: members.into(),
            delay: seconds(0.001),
            jitter: Duration::ZERO,
            loss: 0.0,
        };
        let mut rng = Pcg32::seed_from_u64(seed);
        let mut network = Self {
            now: Duration::ZERO,
            routers: (0..count).map(|router| make(router, &prefixes(router), rng.random())).collect(),
            links: links.iter().map(|members| link(members.as_ref())).collect(),
            tables: vec![BTreeMap::new(); count],
            forbid_loops: false,
            log: Vec::new(),
            make: Box::new(make),
            in_flight: BTreeMap::new(),
            sent: 0,
            rng,
        };
        (0..links.len()).for_each(|link| network.set_carrier(link, true));
        network
    }

    pub(crate) fn set_carrier(&mut self, link: usize, up: bool) {
        for router in self.links[link].members.clone() {
            if up {
                self.routers[router].interface_up(self.now, interface(router, link));
            } else {
                self.routers[router].interface_down(self.now, InterfaceId(link as u32));
            }
            self.drain(router);
        }
    }

    pub(crate) fn shut_down(&mut self, router: usize) {
        self.routers[router].shut_down(self.now);
        self.drain(router);
    }

    /// Replaces a router with one that remembers nothing.
    pub(crate) fn reboot(&mut self, router: usize) {
        self.routers[router] = (self.make)(router, &prefixes(router), self.rng.random());
        self.tables[router].clear();
        for (index, _) in self.links.iter().enumerate().filter(|(_, link)| link.members.contains(&router)) {
            self.routers[router].interface_up(self.now, interface(router, index));
        }
    }

    pub(crate) fn run(&mut self, duration: f64) {
        let end = self.now + seconds(duration);
        loop {
            let timers =
                self.routers.iter().enumerate().filter_map(|(index, r)| Some((r.poll_timeout()?, index)));
            let (timer, router) = timers.min().unwrap_or((Duration::MAX, 0));
            let arrival = self.in_flight.first_key_value().map_or(Duration::MAX, |(&(at, _), _)| at);
            self.now = self.now.max(timer.min(arrival).min(end));
            if timer.min(arrival) > end {
                return;
            }
            if timer <= arrival {
                self.routers[router].handle_timeout(self.now);
                self.drain(router);
                assert!(
                    self.routers[router].poll_timeout().is_none_or(|at| at > self.now),
                    "a timer is stuck"
                );
            } else if let Some((arrived, Packet { to, link, source, payload })) =
                self.in_flight.pop_first().map(|((at, _), packet)| (at, packet))
            {
                let interface = InterfaceId(link as u32);
                self.routers[to].handle_packet(
                    self.now,
                    Incoming { interface, source: source.into(), arrived, payload: &payload },
                );
                self.drain(to);
            }
        }
    }

    fn drain(&mut self, router: usize) {
        while let Some(change) = self.routers[router].poll_route() {
            match change.forwarding {
                Some(forwarding) => self.tables[router].insert(change.prefix, forwarding),
                None => self.tables[router].remove(&change.prefix),
            };
            let (path, loops) = self.follow(router, change.prefix);
            assert!(!(self.forbid_loops && loops), "at {:?}, {} loops: {path:?}", self.now, change.prefix);
        }
        while let Some(transmit) = self.routers[router].poll_transmit(self.now) {
            assert!(transmit.payload.len() <= 1280 - 48);
            let index = transmit.interface.0 as usize;
            let link = &self.links[index];
            self.log.push((router, index, transmit.payload.clone()));
            for &to in link.members.iter().filter(|&&to| to != router) {
                let addressed =
                    transmit.destination.is_multicast() || transmit.destination == link_local(to, index);
                if addressed && !self.rng.random_bool(link.loss) {
                    let at = self.now + link.delay + link.jitter.mul_f64(self.rng.random());
                    let (source, payload) = (link_local(router, index), transmit.payload.clone());
                    self.sent += 1;
                    self.in_flight.insert((at, self.sent), Packet { to, link: index, source, payload });
                }
            }
        }
    }

    /// The routers that a packet visits, and whether it then loops.
    fn follow(&self, from: usize, prefix: IpNet) -> (Vec<usize>, bool) {
        let (mut path, mut at) = (vec![from], from);
        while let Some(Forwarding::Via { next_hop: IpAddr::V6(next_hop), .. }) = self.tables[at].get(&prefix)
        {
            at = next_hop.segments()[6].into();
            if path.contains(&at) {
                return (path, true);
            }
            path.push(at);
        }
        (path, false)
    }

    /// The IPv6 path between two routers, if both families get there.
    pub(crate) fn path(&self, from: usize, to: usize) -> Option<Vec<usize>> {
        let [v4, v6] = prefixes(to).map(|prefix| self.follow(from, prefix).0);
        (v4.ends_with(&[to]) && v6.ends_with(&[to])).then_some(v6)
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let count = self.routers.len();
        (0..count).flat_map(move |from| (0..count).map(move |to| (from, to)))
    }

    pub(crate) fn is_converged(&self) -> bool {
        self.pairs().all(|(from, to)| self.path(from, to).is_some())
    }
}
