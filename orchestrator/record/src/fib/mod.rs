//! A node's routing tables, reduced to where it sends packets for each other node.
//!
//! Most nodes have one table with one next hop for each route, which is kept entry by entry. Any other node's
//! rules and tables are taken whole, at each change.

mod origins;
mod tables;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use meshbed_model::{LinkId, NodeId};

use self::origins::Origins;
pub(crate) use self::tables::Doubt;
pub use self::tables::{LOCAL_TABLE, MAIN_TABLE, RouteKind, Rule, RuleAction, TableRoute, Tables};
use self::tables::{Lookup, Packet};
use crate::{Family, Kind, NextHop, State};

/// What the kernel says it has done with a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RouteChange {
    /// It stands beside any others for its prefix and metric.
    Added,
    /// It has taken the place of one.
    Replaced,
    /// It is gone.
    Removed,
}

/// One entry of a routing table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RouteEntry {
    /// The destination.
    pub prefix: IpNet,
    /// Among entries for one prefix, the lowest wins.
    pub priority: u32,
    /// Where packets leave; `None` if they are refused or leave by no link of the lab.
    pub link: Option<LinkId>,
}

impl RouteEntry {
    /// `None` for a route that takes more to describe.
    fn of(route: &TableRoute) -> Option<Self> {
        let link = match &route.kind {
            _ if route.table != MAIN_TABLE || route.source.is_some() => return None,
            RouteKind::Reject => None,
            RouteKind::Forward(hops) if hops.len() == 1 && hops[0] != NextHop::Unknown => hops[0].link(),
            _ => return None,
        };
        Some(Self { prefix: route.prefix, priority: route.priority, link })
    }
}

#[derive(Default)]
pub(crate) struct Fib {
    entries: BTreeMap<(IpNet, u32), Option<u32>>,
    /// Every prefix length that has been used, so that a lookup tries only those.
    lengths: BTreeSet<u8>,
    /// In place of those, for a node that they cannot describe.
    tables: Option<Box<Lookup>>,
    changed: BTreeSet<IpNet>,
    /// All that have kept the observer from telling where the node's packets go, with their families.
    doubts: BTreeSet<(usize, Doubt)>,
}

impl Fib {
    pub(crate) fn insert(&mut self, entry: RouteEntry) {
        self.entries.insert((entry.prefix, entry.priority), entry.link.map(|link| link as u32));
        self.lengths.insert(entry.prefix.prefix_len());
        self.changed.insert(entry.prefix);
    }

    /// Leaves an entry alone that has since been replaced by one with another link.
    pub(crate) fn remove(&mut self, entry: RouteEntry) {
        let key = (entry.prefix, entry.priority);
        if self.entries.get(&key) == Some(&entry.link.map(|link| link as u32)) {
            self.entries.remove(&key);
            self.changed.insert(entry.prefix);
        }
    }

    pub(crate) fn clear(&mut self) {
        self.changed.extend(std::mem::take(&mut self.entries).keys().map(|&(prefix, _)| prefix));
    }

    /// Whether each change to it can be [applied](Self::apply) on its own.
    pub(crate) fn is_plain(&self) -> bool {
        self.tables.is_none()
    }

    /// Returns `false` if the outcome cannot be told from the change alone.
    pub(crate) fn apply(&mut self, change: RouteChange, route: &TableRoute) -> bool {
        let Some(entry) = RouteEntry::of(route).filter(|_| self.is_plain()) else { return false };
        match change {
            RouteChange::Added if self.entries.contains_key(&(entry.prefix, entry.priority)) => return false,
            RouteChange::Added | RouteChange::Replaced => self.insert(entry),
            RouteChange::Removed => self.remove(entry),
        }
        true
    }

    /// Replaces all that it holds.
    pub(crate) fn set(&mut self, tables: Tables) {
        self.entries.clear();
        self.changed = ["0.0.0.0/0", "::/0"].iter().flat_map(|all| all.parse()).collect();
        self.tables = None;
        let is_plain = tables.rules.iter().all(|rules| tables::are_default(rules))
            && tables.not_forwarding.iter().all(Vec::is_empty)
            && tables.routes.iter().all(|route| self.apply(RouteChange::Added, route));
        if !is_plain {
            self.entries.clear();
            self.tables = Some(Box::new(Lookup::new(tables)));
        }
    }

    fn lookup(&self, address: IpAddr) -> Option<LinkId> {
        let prefixes = self.lengths.iter().rev().filter_map(|&length| IpNet::new(address, length).ok());
        let mut entries = prefixes.flat_map(|p| self.entries.range((p.trunc(), 0)..=(p.trunc(), u32::MAX)));
        entries.next()?.1.map(|link| link as LinkId)
    }

    /// The event that brings `state` up to date with this table of `node`, if it needs one. Doubts that are new
    /// are added to `doubts`.
    pub(crate) fn changes(
        &mut self,
        node: NodeId,
        owners: &BTreeMap<IpAddr, NodeId>,
        state: &State,
        doubts: &mut Vec<(Family, Doubt)>,
    ) -> Option<Kind> {
        if self.changed.is_empty() {
            return None;
        }
        let changed = std::mem::take(&mut self.changed);
        let affected: BTreeMap<_, _> =
            changed.iter().flat_map(|p| owners.range(p.network()..=p.broadcast())).collect();
        let origins = self
            .tables
            .as_ref()
            .map(|tables| Family::BOTH.map(|family| Origins::of(tables, node, family, state)));
        let (mut routes, mut policies) = ([Vec::new(), Vec::new()], Vec::new());
        for (&address, &to) in affected.into_iter().filter(|&(_, &to)| to != node) {
            let family = if address.is_ipv4() { Family::V4 } else { Family::V6 };
            let (link, policy) = match self.tables.as_ref().zip(origins.as_ref()) {
                None => (self.lookup(address), None),
                Some((tables, origins)) => {
                    let policy = origins[family as usize].policy(to, |source, ingress| {
                        tables.decide(Packet { source, destination: address, ingress }).unwrap_or_else(
                            |doubt| {
                                doubts.extend(
                                    self.doubts.insert((family as usize, doubt)).then_some((family, doubt)),
                                );
                                vec![NextHop::Unknown]
                            },
                        )
                    });
                    (policy.first_link(), Some(policy).filter(|policy| !policy.is_plain()))
                }
            };
            if link != state.routes.get(node, to, family)
                || policy.as_ref() != state.routes.policy(node, to, family)
            {
                routes[family as usize].push((to, link));
                policies.extend(policy);
            }
        }
        let [ipv4, ipv6] = routes;
        (ipv4.len() + ipv6.len() > 0).then_some(Kind::Routes { node, ipv4, ipv6, policies })
    }
}
