//! Follows every node's kernel routing table, whichever daemon writes it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use meshbed_daemon::linux::route::Route;
use meshbed_model::{LinkId, NodeId, Plan};
use meshbed_record::{Recorder, RouteEntry};
use tokio::time::Instant;

use super::notifications::{Notification, Notifications};
use crate::node::Namespace;
use crate::node::interfaces::port_number;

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
            Notification::RouteAdded(node, route) => recorder.route_added(node, self.entry(node, route)),
            Notification::RouteRemoved(node, route) => recorder.route_removed(node, self.entry(node, route)),
            Notification::Interfaces { node, keeps_routes } => {
                self.interface_changes.insert(node);
                self.unread.extend((!keeps_routes).then_some(node));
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
        let routes = namespace.routes()?;
        recorder.routes_cleared(node);
        routes.into_iter().for_each(|route| recorder.route_added(node, self.entry(node, route)));
        Ok(())
    }

    fn entry(&self, node: NodeId, route: Route) -> RouteEntry {
        let Route { prefix, priority, interface, gateway, .. } = route;
        let link = match self.plan.radios_of(node).find(|&radio| Some(self.radios[radio]) == interface) {
            Some(radio) => self.plan.radio_link(&self.ports[node], radio, gateway.unwrap_or(prefix.addr())),
            None => {
                let port = interface
                    .and_then(port_number)
                    .and_then(|number| self.ports[node].get(number as usize - 1));
                port.map(|&(link, _)| link).filter(|&link| self.plan.links[link].pair.is_none())
            }
        };
        RouteEntry { prefix, priority, link }
    }
}
