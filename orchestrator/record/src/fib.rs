//! A node's routing table, reduced to where it sends packets for each other node.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use meshbed_model::{LinkId, NodeId};

use crate::{Family, Kind, State};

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

#[derive(Default)]
pub(crate) struct Fib {
    entries: BTreeMap<(IpNet, u32), Option<u32>>,
    /// Every prefix length that has been used, so that a lookup tries only those.
    lengths: BTreeSet<u8>,
    changed: BTreeSet<IpNet>,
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

    fn lookup(&self, address: IpAddr) -> Option<LinkId> {
        let prefixes = self.lengths.iter().rev().filter_map(|&length| IpNet::new(address, length).ok());
        let mut entries = prefixes.flat_map(|p| self.entries.range((p.trunc(), 0)..=(p.trunc(), u32::MAX)));
        entries.next()?.1.map(|link| link as LinkId)
    }

    /// The event that brings `state` up to date with this table of `node`, if it needs one.
    pub(crate) fn changes(
        &mut self,
        node: NodeId,
        owners: &BTreeMap<IpAddr, NodeId>,
        state: &State,
    ) -> Option<Kind> {
        let changed = std::mem::take(&mut self.changed);
        let affected: BTreeMap<_, _> =
            changed.iter().flat_map(|p| owners.range(p.network()..=p.broadcast())).collect();
        let mut routes = [Vec::new(), Vec::new()];
        for (&address, &to) in affected.into_iter().filter(|&(_, &to)| to != node) {
            let family = if address.is_ipv4() { Family::V4 } else { Family::V6 };
            let link = self.lookup(address);
            if link != state.routes.get(node, to, family) {
                routes[family as usize].push((to, link));
            }
        }
        let [ipv4, ipv6] = routes;
        (ipv4.len() + ipv6.len() > 0).then_some(Kind::Routes { node, ipv4, ipv6 })
    }
}
