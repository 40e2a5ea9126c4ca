//! Follows the configured interfaces as they come, change and go.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use futures_util::TryStreamExt;
use meshbed_protocols::{Interface, InterfaceId};
use nix::sys::signal::Signal;
use rtnetlink::MulticastGroup;
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use rtnetlink::packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use tokio::signal::unix;

use crate::linux::netlink::{Netlink, Notification};

/// Tells a daemon that was started with `--large-lab` to read its interfaces. It is ignored by default.
pub const INTERFACE_CHANGE: Signal = Signal::SIGURG;

pub(crate) enum Change {
    /// It is new, or its addresses or MTU changed.
    Up(Interface),
    Down(InterfaceId),
}

pub(crate) struct Interfaces {
    netlink: Netlink,
    signals: Option<unix::Signal>,
    patterns: Vec<String>,
    usable: BTreeMap<InterfaceId, Interface>,
    /// These went down since the last refresh, even if they are up again by now.
    bounced: BTreeSet<InterfaceId>,
}

impl Interfaces {
    pub(crate) fn watch(patterns: Vec<String>, by_signal: bool) -> std::io::Result<Self> {
        let groups = [MulticastGroup::Link, MulticastGroup::Ipv4Ifaddr, MulticastGroup::Ipv6Ifaddr];
        let netlink = Netlink::open(if by_signal { &[] } else { &groups })?;
        let signals = by_signal.then(|| unix::signal((INTERFACE_CHANGE as i32).into())).transpose()?;
        Ok(Self { netlink, signals, patterns, usable: BTreeMap::new(), bounced: BTreeSet::new() })
    }

    /// If so, it does not see an interface go down and come back between two refreshes.
    pub(crate) fn is_notified_by_signal(&self) -> bool {
        self.signals.is_some()
    }

    pub(crate) fn get(&self, id: InterfaceId) -> Option<&Interface> {
        self.usable.get(&id)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Interface> {
        self.usable.values()
    }

    /// Waits until a refresh may find something new.
    pub(crate) async fn changed(&mut self) {
        let notification = match &mut self.signals {
            Some(signals) => signals.recv().await.and(None),
            None => self.netlink.notification().await,
        };
        self.handle_notification(notification);
    }

    fn handle_notification(&mut self, notification: Notification) {
        if let Some(RouteNetlinkMessage::NewLink(link)) = notification
            && !is_running(&link)
        {
            self.bounced.insert(InterfaceId(link.header.index));
        }
    }

    /// Reads the interfaces afresh, which stays right even if announcements were dropped.
    pub(crate) async fn refresh(&mut self) -> Result<Vec<Change>, rtnetlink::Error> {
        while let Some(notification) = self.netlink.pending_notification() {
            self.handle_notification(notification);
        }
        let links: Vec<_> = self.netlink.handle.link().get().execute().try_collect().await?;
        let addresses: Vec<_> = self.netlink.handle.address().get().execute().try_collect().await?;
        let now = links.iter().filter_map(|link| self.describe(link, &addresses));
        let now: BTreeMap<_, _> = now.map(|interface| (interface.id, interface)).collect();

        let bounced = std::mem::take(&mut self.bounced);
        let gone = self.usable.extract_if(.., |id, _| bounced.contains(id) || !now.contains_key(id));
        let mut changes: Vec<_> = gone.map(|(id, _)| Change::Down(id)).collect();
        changes.extend(
            now.values().filter(|&new| self.usable.get(&new.id) != Some(new)).cloned().map(Change::Up),
        );
        self.usable = now;
        Ok(changes)
    }

    /// `None` unless it is ours, has a carrier, and has a link-local address to speak from.
    fn describe(&self, link: &LinkMessage, addresses: &[AddressMessage]) -> Option<Interface> {
        let (mut name, mut mtu) = (None, 0);
        for attribute in &link.attributes {
            match attribute {
                LinkAttribute::IfName(value) => name = Some(value.clone()),
                LinkAttribute::Mtu(value) => mtu = *value as usize,
                _ => {}
            }
        }
        let name = name
            .filter(|name| name != crate::data_plane::DEVICE)
            .filter(|name| is_running(link) && self.patterns.iter().any(|pattern| matches(pattern, name)))?;

        let (mut link_local, mut ipv4) = (None, None);
        let unusable = AddressHeaderFlags::Tentative | AddressHeaderFlags::Dadfailed;
        let own = addresses
            .iter()
            .filter(|a| a.header.index == link.header.index && !a.header.flags.intersects(unusable));
        for attribute in own.flat_map(|address| &address.attributes) {
            match *attribute {
                AddressAttribute::Local(IpAddr::V4(address)) => ipv4 = ipv4.or(Some(address)),
                // With a peer, `Address` is the peer's and `Local`, which comes first, is ours.
                AddressAttribute::Local(IpAddr::V6(address))
                | AddressAttribute::Address(IpAddr::V6(address))
                    if address.is_unicast_link_local() =>
                {
                    link_local = link_local.or(Some(address));
                }
                _ => {}
            }
        }
        Some(Interface { id: InterfaceId(link.header.index), name, mtu, link_local: link_local?, ipv4 })
    }

    /// A misspelt name looks just like an interface that is yet to come, so say what we wait for.
    pub(crate) fn warn_about_absent(&self) {
        for pattern in &self.patterns {
            if !self.usable.values().any(|interface| matches(pattern, &interface.name)) {
                tracing::warn!(
                    "waiting for `{pattern}` to exist, have a carrier and have an IPv6 link-local address"
                );
            }
        }
    }
}

fn is_running(link: &LinkMessage) -> bool {
    link.header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp)
}

fn matches(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
}
