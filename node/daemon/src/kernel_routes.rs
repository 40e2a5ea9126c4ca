//! Our entries in the kernel's routing table.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, bail};
use ipnet::IpNet;
use meshbed_protocols::{Forwarding, RouteChange};
use rtnetlink::packet_route::route::{
    RouteAttribute, RouteFlags, RouteMessage, RouteScope, RouteType, RouteVia,
};

use crate::linux::link;
use crate::linux::netlink::{BATCH, Connection, REPLACE, Request};
use crate::linux::route::{self, route_to};
use crate::owner::{DIVERSION, Owner};

pub(crate) struct KernelRoutes {
    kernel: Connection,
    owner: Owner,
    /// What packets that start here come from. A link's own address may be one that nobody has a route to.
    sources: Vec<IpAddr>,
    wanted: HashMap<IpNet, Forwarding>,
}

impl KernelRoutes {
    /// Checks that we may change routes, and removes those of an earlier daemon that was killed.
    pub(crate) fn claim(owner: Owner, sources: &[IpAddr]) -> anyhow::Result<Self> {
        let kernel = Connection::open().context("cannot open netlink")?;
        let mut routes = Self { kernel, owner, sources: sources.into(), wanted: HashMap::new() };
        // The kernel checks permission before it looks for the route, which no router ever learns.
        let probe = RouteChange { prefix: IpNet::V4(Ipv4Addr::UNSPECIFIED.into()), forwarding: None };
        if routes.write(&[probe]).iter().any(|(_, error)| error.raw_os_error() == Some(libc::EPERM)) {
            bail!("not allowed to change routes; run as root, or with CAP_NET_ADMIN");
        }
        routes.audit();
        Ok(routes)
    }

    pub(crate) fn apply(&mut self, changes: &[RouteChange]) {
        for &RouteChange { prefix, forwarding } in changes {
            match forwarding {
                Some(forwarding) => self.wanted.insert(prefix, forwarding),
                None => self.wanted.remove(&prefix),
            };
        }
        let removal = |(RouteChange { prefix, forwarding }, error)| {
            tracing::warn!(%prefix, ?forwarding, "the kernel refused a route: {error}");
            RouteChange { prefix, forwarding: None }
        };
        // An entry that should have been replaced may now be part of a loop, unless a later change replaced it.
        let mut refused = self.write(changes);
        refused.retain(|(change, _)| self.wanted.get(&change.prefix).copied() == change.forwarding);
        let removals: Vec<_> = refused.into_iter().map(removal).collect();
        self.write(&removals);
    }

    /// Puts back what was deleted or refused, and removes what we do not want.
    pub(crate) fn audit(&mut self) {
        let present = match route::prefixes(&mut self.kernel, self.owner) {
            Ok(prefixes) => prefixes,
            Err(error) => return tracing::warn!("cannot read the routing table: {error}"),
        };
        let missing = self.wanted.keys().filter(|prefix| !present.contains(prefix));
        let wrong = missing.chain(present.iter().filter(|prefix| !self.wanted.contains_key(prefix)));
        let changes: Vec<_> = wrong
            .map(|&prefix| RouteChange { prefix, forwarding: self.wanted.get(&prefix).copied() })
            .collect();
        if !changes.is_empty() {
            let refused = self.write(&changes);
            tracing::debug!(?changes, ?refused, "corrected the kernel's table");
        }
    }

    /// Returns the changes that the kernel refused.
    fn write(&mut self, changes: &[RouteChange]) -> Vec<(RouteChange, io::Error)> {
        let request = |&RouteChange { prefix, forwarding }: &RouteChange| {
            let mut message = message(self.owner, prefix, forwarding);
            if forwarding.is_none() {
                return Request::new(libc::RTM_DELROUTE, 0, &message);
            }
            let source = self.sources.iter().find(|source| source.is_ipv4() == prefix.addr().is_ipv4());
            message.attributes.extend(source.map(|&source| RouteAttribute::PrefSource(source.into())));
            Request::new(libc::RTM_NEWROUTE, REPLACE, &message)
        };
        let mut refused = Vec::new();
        for batch in changes.chunks(BATCH) {
            match self.kernel.change(batch.iter().map(request)) {
                Ok(failures) => {
                    refused.extend(
                        failures.into_iter().filter_map(|(at, error)| Some((*batch.get(at)?, error))),
                    );
                }
                Err(error) => refused.extend(batch.iter().map(|&change| (change, error.kind().into()))),
            }
        }
        // A route that is not there to be removed went with its interface.
        refused.retain(|(change, error)| {
            change.forwarding.is_some() || error.raw_os_error() != Some(libc::ESRCH)
        });
        refused
    }
}

fn message(owner: Owner, prefix: IpNet, forwarding: Option<Forwarding>) -> RouteMessage {
    let mut message = route_to(prefix);
    message.header.protocol = owner.protocol;
    message.attributes.push(RouteAttribute::Priority(owner.priority));
    match forwarding {
        None => (message.header.kind, message.header.scope) = (RouteType::Unspec, RouteScope::NoWhere),
        Some(Forwarding::Unreachable) => message.header.kind = RouteType::Unreachable,
        Some(Forwarding::Via { interface, next_hop }) => {
            let gateway = match (prefix, next_hop) {
                (IpNet::V4(_), IpAddr::V6(address)) => RouteAttribute::Via(RouteVia::Inet6(address)),
                _ => RouteAttribute::Gateway(next_hop.into()),
            };
            message.attributes.extend([RouteAttribute::Oif(interface.0), gateway]);
            // Mesh neighbours seldom share a subnet.
            message.header.flags.set(RouteFlags::Onlink, next_hop.is_ipv4());
        }
    }
    message
}

/// A route that leads `prefix` into a device.
pub(crate) fn diversion(prefix: IpNet, device: u32) -> RouteMessage {
    let mut message = message(DIVERSION, prefix, None);
    (message.header.kind, message.header.scope) = (RouteType::Unicast, RouteScope::Universe);
    message.attributes.push(RouteAttribute::Oif(device));
    message
}

/// Puts addresses on the loopback interface, where they stay.
pub(crate) fn assign(addresses: &[IpAddr]) -> anyhow::Result<()> {
    for &address in addresses {
        let added = link::add_address(&mut Connection::open()?, 1, address);
        added.with_context(|| format!("cannot put {address} on lo"))?;
    }
    Ok(())
}
