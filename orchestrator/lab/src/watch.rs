//! Follows a node's kernel routing table, whichever daemon writes it.

use futures_util::TryStreamExt;
use meshbed_daemon::netlink::{Netlink, Route};
use meshbed_model::LinkId;
use meshbed_record::RouteEntry;
use rtnetlink::MulticastGroup;
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::link::LinkFlags;

use crate::links::port_number;
use crate::node::Namespace;

/// Links and addresses matter because IPv4 routes go with them, unannounced.
const GROUPS: &[MulticastGroup] =
    &[MulticastGroup::Ipv4Route, MulticastGroup::Ipv6Route, MulticastGroup::Link, MulticastGroup::Ipv4Ifaddr];

pub(crate) enum TableChange {
    Added(RouteEntry),
    Removed(RouteEntry),
    /// The whole table, read afresh.
    Replaced(Vec<RouteEntry>),
}

pub(crate) struct Watcher {
    netlink: Netlink,
    /// The link on each of `eth1`, `eth2`, ...
    links: Vec<LinkId>,
}

impl Watcher {
    /// Starts listening. Do so before the node's daemon starts.
    pub(crate) fn new(namespace: &Namespace, links: Vec<LinkId>) -> anyhow::Result<Self> {
        Ok(Self { netlink: namespace.within(|| Netlink::open(GROUPS))?, links })
    }

    pub(crate) async fn next(&mut self) -> anyhow::Result<TableChange> {
        loop {
            let change = match self.netlink.notice().await {
                Some(RouteNetlinkMessage::NewRoute(message)) => {
                    Route::of(&message).map(|r| TableChange::Added(self.entry(r)))
                }
                Some(RouteNetlinkMessage::DelRoute(message)) => {
                    Route::of(&message).map(|r| TableChange::Removed(self.entry(r)))
                }
                Some(RouteNetlinkMessage::NewLink(link)) if link.header.flags.contains(LinkFlags::Up) => None,
                Some(RouteNetlinkMessage::NewAddress(_)) => None,
                // Something went away, or announcements were dropped.
                _ => Some(self.read_all().await?),
            };
            if let Some(change) = change {
                return Ok(change);
            }
        }
    }

    async fn read_all(&mut self) -> anyhow::Result<TableChange> {
        // The kernel announces a link's end before it removes the routes. Asking for a link waits until it has.
        self.netlink.handle.link().get().match_index(1).execute().try_next().await?;
        // What is queued by now is older than the dump, and may have gaps.
        while self.netlink.pending_notice().is_some() {}
        Ok(TableChange::Replaced(
            self.netlink.routes().await?.into_iter().map(|route| self.entry(route)).collect(),
        ))
    }

    fn entry(&self, route: Route) -> RouteEntry {
        let link =
            route.interface.and_then(port_number).and_then(|port| self.links.get(port as usize - 1).copied());
        RouteEntry { prefix: route.prefix, priority: route.priority, link }
    }
}
