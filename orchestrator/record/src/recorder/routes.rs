//! What a driver tells the recorder about the nodes' routing tables.

use std::time::Duration;

use ipnet::IpNet;
use meshbed_model::{Family, NodeId};

use super::Recorder;
use crate::fib::Doubt;
use crate::{Kind, RouteChange, RouteEntry, TableRoute, Tables};

impl Recorder {
    /// A node's routing table has a new or changed entry.
    pub fn route_added(&mut self, node: NodeId, entry: RouteEntry) {
        self.fibs[node].insert(entry);
    }

    /// A node's routing table has lost an entry.
    pub fn route_removed(&mut self, node: NodeId, entry: RouteEntry) {
        self.fibs[node].remove(entry);
    }

    /// A node's routing table has lost every entry.
    pub fn routes_cleared(&mut self, node: NodeId) {
        self.fibs[node].clear();
    }

    /// The kernel of a node has changed a route of any kind. If this returns `false`, the outcome cannot be told
    /// from that alone, and the driver must [`set_tables`](Self::set_tables).
    pub fn route_changed(&mut self, node: NodeId, change: RouteChange, route: &TableRoute) -> bool {
        !self.covers_another_node(node, route.prefix) || self.fibs[node].apply(change, route)
    }

    /// Whether a node's routes stay as they are when one of its interfaces gains a carrier or an address.
    pub fn has_plain_routes(&self, node: NodeId) -> bool {
        self.fibs[node].is_plain()
    }

    /// These are now all of a node's rules and routes.
    pub fn set_tables(&mut self, node: NodeId, mut tables: Tables) {
        tables.routes.retain(|route| self.covers_another_node(node, route.prefix));
        self.fibs[node].set(tables);
    }

    fn covers_another_node(&self, node: NodeId, prefix: IpNet) -> bool {
        self.owners.range(prefix.network()..=prefix.broadcast()).any(|(_, &owner)| owner != node)
    }

    /// The tables now show one instant, and may be judged.
    pub fn commit_routes(&mut self, now: Duration) {
        if !self.is_observing(now) {
            return;
        }
        for node in 0..self.fibs.len() {
            let mut doubts = Vec::new();
            if let Some(routes) = self.fibs[node].changes(node, &self.owners, &self.state, &mut doubts) {
                self.emit(now, routes);
            }
            for (family, doubt) in doubts {
                let text = warning(&self.plan.nodes[node].name, family, doubt);
                self.emit(now, Kind::Warning { text });
            }
        }
    }

    /// The one address family in which packets arrive between all connected nodes, if in the other most do not.
    fn only_working_family(&self) -> Option<Family> {
        let found = self.state.reachability.filter(|now| now.pairs > 0 && self.state.lab.family.is_none())?;
        // Routes that lead nowhere are a fault, and no sign of a protocol for one family.
        if 2 * (found.black_holes + found.loops) > found.pairs {
            return None;
        }
        let arriving = Family::BOTH.map(|family| match found.probes {
            Some(_) => self.probes.delivered_in(family),
            None => self.state.delivered_in(family),
        });
        Family::BOTH.into_iter().find(|&one| {
            arriving[one as usize] >= found.pairs && 2 * arriving[1 - one as usize] < found.pairs
        })
    }

    /// Says so if the routing seems to be for one address family alone.
    pub(super) fn suggest_families(&mut self, now: Duration) {
        if self.state.converged_s.is_none()
            && let Some(family) = self.only_working_family()
        {
            let word = family.to_string().to_lowercase();
            let text =
                format!("only {family} was routed; if that is meant, add `families: [{word}]` to the lab");
            self.emit(now, Kind::Warning { text });
        }
    }
}

fn warning(node: &str, family: Family, doubt: Doubt) -> String {
    let what = match doubt {
        Doubt::Rule(priority, selector) => {
            format!("evaluate the {family} rule {priority} of {node}, which uses `{selector}`")
        }
        Doubt::NextHop => {
            format!("follow an {family} route of {node}, which leads into a tunnel or to no node of the lab")
        }
    };
    format!(
        "the observer cannot {what}; pairs that depend on it do not count as delivered, and `observe: probes` can judge them"
    )
}
