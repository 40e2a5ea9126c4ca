//! Routers joined by lossy links, with a check for loops after every change of route.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::{interface, link_local, seconds};
use crate::babel::{Babel, Config, GROUP};
use crate::{Forwarding, Incoming, InterfaceId, Router};

pub(super) struct Link {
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

pub(super) struct Network {
    pub now: Duration,
    pub routers: Vec<Babel>,
    pub links: Vec<Link>,
    pub tables: Vec<BTreeMap<IpNet, Forwarding>>,
    config: Config,
    in_flight: BTreeMap<(Duration, u64), Packet>,
    sent: u64,
    rng: Pcg32,
}

pub(super) fn prefixes(router: usize) -> [IpNet; 2] {
    [format!("10.0.0.{}/32", router + 1), format!("fd00::{}/128", router + 1)]
        .map(|text| text.parse().unwrap())
}

impl Network {
    pub(super) fn new(config: &Config, links: &[impl AsRef<[usize]>], seed: u64) -> Self {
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
            routers: (0..count)
                .map(|router| Babel::new(config.clone(), &prefixes(router), rng.random()))
                .collect(),
            links: links.iter().map(|members| link(members.as_ref())).collect(),
            tables: vec![BTreeMap::new(); count],
            config: config.clone(),
            in_flight: BTreeMap::new(),
            sent: 0,
            rng,
        };
        (0..links.len()).for_each(|link| network.set_carrier(link, true));
        network
    }

    pub(super) fn set_carrier(&mut self, link: usize, up: bool) {
        for router in self.links[link].members.clone() {
            if up {
                self.routers[router].interface_up(self.now, interface(router, link));
            } else {
                self.routers[router].interface_down(self.now, InterfaceId(link as u32));
            }
            self.drain(router);
        }
    }

    pub(super) fn shut_down(&mut self, router: usize) {
        self.routers[router].shut_down(self.now);
        self.drain(router);
    }

    /// Replaces a router with one that remembers nothing.
    pub(super) fn reboot(&mut self, router: usize) {
        self.routers[router] = Babel::new(self.config.clone(), &prefixes(router), self.rng.random());
        self.tables[router].clear();
        for (index, _) in self.links.iter().enumerate().filter(|(_, link)| link.members.contains(&router)) {
            self.routers[router].interface_up(self.now, interface(router, index));
        }
    }

    pub(super) fn run(&mut self, duration: f64) {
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
            self.follow(router, change.prefix);
        }
        while let Some(transmit) = self.routers[router].poll_transmit(self.now) {
            assert!(transmit.payload.len() <= 1280 - 48);
            let index = transmit.interface.0 as usize;
            let link = &self.links[index];
            for &to in link.members.iter().filter(|&&to| to != router) {
                let addressed =
                    [GROUP, link_local(to, index)].map(Into::into).contains(&transmit.destination);
                if addressed && !self.rng.random_bool(link.loss) {
                    let at = self.now + link.delay + link.jitter.mul_f64(self.rng.random());
                    let (source, payload) = (link_local(router, index), transmit.payload.clone());
                    self.sent += 1;
                    self.in_flight.insert((at, self.sent), Packet { to, link: index, source, payload });
                }
            }
        }
    }

    /// The routers that a packet visits. Panics on a loop.
    fn follow(&self, from: usize, prefix: IpNet) -> Vec<usize> {
        let (mut path, mut at) = (vec![from], from);
        while let Some(Forwarding::Via { next_hop: IpAddr::V6(next_hop), .. }) = self.tables[at].get(&prefix)
        {
            at = next_hop.segments()[6].into();
            assert!(!path.contains(&at), "at {:?}, {prefix} loops: {path:?} then {at}", self.now);
            path.push(at);
        }
        path
    }

    /// The IPv6 path between two routers, if both families get there.
    pub(super) fn path(&self, from: usize, to: usize) -> Option<Vec<usize>> {
        let [v4, v6] = prefixes(to).map(|prefix| self.follow(from, prefix));
        (v4.ends_with(&[to]) && v6.ends_with(&[to])).then_some(v6)
    }

    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let count = self.routers.len();
        (0..count).flat_map(move |from| (0..count).map(move |to| (from, to)))
    }

    pub(super) fn is_converged(&self) -> bool {
        self.pairs().all(|(from, to)| self.path(from, to).is_some())
    }
}
