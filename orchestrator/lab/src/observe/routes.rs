//! Follows every node's policy rules and routing tables, whichever daemon writes them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use ipnet::IpNet;
use meshbed_daemon::linux::netlink::Connection;
use meshbed_model::{Family, LinkId, NodeId, Plan, RadioId};
use meshbed_record::{NextHop, Recorder, RouteKind, TableRoute, Tables};
use tokio::time::Instant;

use super::kernel::{self, Hop, Route};
use super::notifications::{Notification, Notifications};
use crate::node::interfaces::port_number;
use crate::node::{LOOPBACK, Namespace};

/// How long the rest of the run may be kept waiting by routes that never stop changing, unless it is resting.
const MAX_CATCH_UP: Duration = Duration::from_millis(100);

pub(crate) struct RouteMonitor {
    notifications: Notifications,
    plan: Arc<Plan>,
    /// For each node, what is on `eth1`, `eth2`, ..., and then on its radios.
    ports: Vec<Vec<(LinkId, usize)>>,
    /// Each radio's interface index.
    radios: Vec<u32>,
    /// The nodes whose tables may have changed in ways that were not heard.
    unread: BTreeSet<NodeId>,
    interface_changes: BTreeSet<NodeId>,
    /// Whether the last catching up ran out of time.
    pub is_behind: bool,
}

impl RouteMonitor {
    /// Starts listening. Do so before any daemon starts.
    pub(crate) fn new(plan: Arc<Plan>, namespaces: &[Namespace], radios: &[u32]) -> anyhow::Result<Self> {
        let containers = (0..plan.nodes.len()).filter(|&node| plan.nodes[node].container.is_some());
        Ok(Self {
            notifications: Notifications::new(namespaces)?,
            unread: containers.chain(plan.static_routes().iter().map(|route| route.node)).collect(),
            interface_changes: BTreeSet::new(),
            is_behind: false,
            ports: plan.ports(),
            plan,
            radios: radios.into(),
        })
    }

    /// Waits until there is something to [catch up](Self::catch_up) on.
    pub(crate) async fn changed(&self) -> anyhow::Result<()> {
        if self.unread.is_empty() { self.notifications.waiting().await } else { Ok(()) }
    }

    /// Reads what has changed, and returns whether the recorder now has all tables as they were at one instant.
    ///
    /// With one node's change but not the earlier one that caused it, the observer would see loops and black
    /// holes that never were. The time until the observer has `rested` is free for reading.
    pub(crate) async fn catch_up(
        &mut self,
        namespaces: &[Namespace],
        recorder: &mut Recorder,
        rested: Instant,
    ) -> anyhow::Result<bool> {
        let limit = rested.max(Instant::now() + MAX_CATCH_UP);
        self.is_behind = false;
        while Instant::now() < limit {
            match self.notifications.next()? {
                Some(notification) => self.handle_notification(notification, recorder),
                // Only now, so that no older notification is applied to a newer table.
                None => match self.unread.pop_first() {
                    Some(node) => self.reread_table(node, &namespaces[node], recorder).await?,
                    None => return Ok(true),
                },
            }
        }
        self.is_behind = true;
        Ok(self.notifications.are_in_order() && self.unread.is_empty())
    }

    fn handle_notification(&mut self, notification: Notification, recorder: &mut Recorder) {
        match notification {
            Notification::Route(node, change, route) => {
                if route.nexthop_id.is_some()
                    || !recorder.route_changed(node, change, &self.describe(node, route))
                {
                    self.unread.insert(node);
                }
            }
            Notification::Policy(node) => drop(self.unread.insert(node)),
            Notification::Interfaces { node, keeps_routes } => {
                self.interface_changes.insert(node);
                self.unread.extend((!keeps_routes || !recorder.has_plain_routes(node)).then_some(node));
            }
            Notification::Missed(nodes) => {
                self.interface_changes.extend(nodes.clone());
                self.unread.extend(nodes);
            }
        }
    }

    /// The nodes whose interfaces may have changed since this was last asked.
    pub(crate) fn take_interface_changes(&mut self) -> BTreeSet<NodeId> {
        std::mem::take(&mut self.interface_changes)
    }

    async fn reread_table(
        &self,
        node: NodeId,
        namespace: &Namespace,
        recorder: &mut Recorder,
    ) -> anyhow::Result<()> {
        // The kernel announces a link's end before it removes the routes. Asking for a link waits until it has.
        namespace.netlink.handle.link().get().match_index(1).execute().try_next().await?;
        let (mut table, interfaces) =
            namespace.within(|| Ok((Connection::open()?, crate::node::interfaces::list()?)))?;
        let named = |name: &[u8]| {
            let found = interfaces.iter().find(|(_, its)| its.as_bytes() == name);
            found.map(|&(index, _)| self.links_on(node, index)).unwrap_or_default()
        };
        let mut tables = Tables::default();
        for family in Family::BOTH {
            tables.rules[family as usize] = kernel::rules(&mut table, family, named)?;
            let closed = kernel::not_forwarding(&mut table, family)?.into_iter();
            tables.not_forwarding[family as usize] =
                closed.flat_map(|index| self.links_on(node, index)).collect();
        }
        tables.routes =
            kernel::routes(&mut table)?.into_iter().map(|route| self.describe(node, route)).collect();
        recorder.set_tables(node, tables);
        Ok(())
    }

    /// A route in terms of the lab's links.
    fn describe(&self, node: NodeId, route: Route) -> TableRoute {
        let Route { table, prefix, source, priority, preference, kind, hops, .. } = route;
        let kind = match kind {
            libc::RTN_UNICAST => {
                let alive = hops.iter().filter(|hop| !hop.is_dead);
                RouteKind::Forward(alive.map(|hop| self.next_hop(node, prefix, hop)).collect())
            }
            libc::RTN_THROW => RouteKind::Throw,
            _ => RouteKind::Reject,
        };
        TableRoute { table, prefix, source, priority, preference, kind }
    }

    fn next_hop(&self, node: NodeId, prefix: IpNet, hop: &Hop) -> NextHop {
        let link = match (self.radio(node, hop.interface), hop.gateway) {
            _ if hop.encapsulates => None,
            _ if hop.interface == LOOPBACK => return NextHop::Drop,
            (None, _) => self.wire(node, hop.interface),
            (Some(radio), Some(gateway)) => self.plan.radio_link(&self.ports[node], radio, gateway),
            (Some(radio), None) if prefix.prefix_len() == prefix.max_prefix_len() => {
                return self.plan.radio_link(&self.ports[node], radio, prefix.addr()).into();
            }
            (Some(_), None) => None,
        };
        link.map_or(NextHop::Unknown, NextHop::Link)
    }

    fn radio(&self, node: NodeId, interface: u32) -> Option<RadioId> {
        self.plan.radios_of(node).find(|&radio| self.radios[radio] == interface)
    }

    fn wire(&self, node: NodeId, interface: u32) -> Option<LinkId> {
        let &(link, _) = self.ports[node].get(port_number(interface)? as usize - 1)?;
        self.plan.links[link].pair.is_none().then_some(link)
    }

    /// The wire on an interface, or each pair that its radio is part of.
    fn links_on(&self, node: NodeId, interface: u32) -> Vec<LinkId> {
        let Some(radio) = self.radio(node, interface) else {
            return self.wire(node, interface).into_iter().collect();
        };
        self.plan.radio_ports(&self.ports[node], radio).map(|(link, _)| link).collect()
    }
}
