//! From what a node does with each packet to its [`Policy`] for a destination.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::IpAddr;

use meshbed_model::{LinkId, NodeId};

use super::tables::Lookup;
use crate::{Exception, Family, NextHop, Policy, State};

/// The sources and the links of one node's packets, in groups that its rules and routes cannot tell apart.
pub(super) struct Origins {
    family: Family,
    own: IpAddr,
    /// Each with the address of one of them.
    sources: Vec<(IpAddr, Vec<NodeId>)>,
    links: Vec<Vec<LinkId>>,
}

/// The items with the same key together, and the largest group first.
fn grouped<K: Ord>(items: impl Iterator<Item = usize>, key: impl Fn(usize) -> K) -> Vec<Vec<usize>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    items.for_each(|item| groups.entry(key(item)).or_default().push(item));
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_key(|group| Reverse(group.len()));
    groups
}

impl Origins {
    pub(super) fn of(tables: &Lookup, node: NodeId, family: Family, state: &State) -> Self {
        let address = |node: NodeId| state.lab.nodes[node].address(family);
        let sources = grouped(0..state.lab.nodes.len(), |source| {
            tables.sources.iter().map(|prefix| prefix.contains(&address(source))).collect::<Vec<_>>()
        });
        let own_links = (0..state.lab.links.len()).filter(|&link| state.lab.links[link].ends.contains(&node));
        let each_apart = family == Family::V6 && tables.has_ipv6_alternatives();
        let links = grouped(own_links, |link| {
            let rules = tables.rules[family as usize].iter().map(|rule| rule.takes_from(Some(link)));
            let is_closed = tables.not_forwarding[family as usize].contains(&link);
            (rules.collect::<Vec<_>>(), is_closed, each_apart.then_some(link))
        });
        let sources = sources.into_iter().map(|group| (address(group[0]), group)).collect();
        Self { family, own: address(node), sources, links }
    }

    /// `decide` gives the next hops of a packet, from its source address and the link that it came by.
    pub(super) fn policy(
        &self,
        to: NodeId,
        mut decide: impl FnMut(IpAddr, Option<LinkId>) -> Vec<NextHop>,
    ) -> Policy {
        let (own, mut forwarded, mut exceptions) = (decide(self.own, None), None, Vec::new());
        // The destination sends itself nothing.
        for (address, sources) in self.sources.iter().filter(|(_, sources)| *sources != [to]) {
            for links in &self.links {
                let next = decide(*address, Some(links[0]));
                if *forwarded.get_or_insert_with(|| next.clone()) != next {
                    let from = (self.sources.len() > 1).then(|| sources.clone());
                    exceptions.push(Exception {
                        from,
                        by: (self.links.len() > 1).then(|| links.clone()),
                        next,
                    });
                }
            }
        }
        Policy {
            to,
            family: self.family,
            forwarded: forwarded.unwrap_or_else(|| own.clone()),
            own,
            exceptions,
        }
    }
}
