//! Our entries in the kernel's routing table.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, bail};
use ipnet::IpNet;
use meshbed_model::Routing;
use meshbed_protocols::{Forwarding, RouteChange};
use rtnetlink::RouteMessageBuilder;
use rtnetlink::packet_route::route::{
    RouteAttribute, RouteFlags, RouteMessage, RouteProtocol, RouteScope, RouteType, RouteVia,
};

use crate::netlink::{Netlink, errno};

/// Above what static routes, DHCP and router advertisements use, so theirs win and are never replaced.
const PRIORITY: u32 = 4242;

/// What marks a route as this daemon's. Each protocol has its own, so that they can share a host.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Owner {
    pub protocol: RouteProtocol,
    pub priority: u32,
}

/// The owner of the routes that lead packets into backpressure's queues, just ahead of OLSRv2's.
pub(crate) const DIVERSION: Owner = Owner { protocol: RouteProtocol::Other(100), priority: PRIORITY + 1 };

impl Owner {
    pub(crate) fn of(routing: &Routing) -> Self {
        let (protocol, rank) = match routing {
            // The number that olsrd2 has made customary.
            Routing::Olsrv2(_) => (DIVERSION.protocol, 2),
            Routing::Hsls(_) => (RouteProtocol::from(101), 4),
            _ => (RouteProtocol::Babel, 0),
        };
        Self { protocol, priority: PRIORITY + rank }
    }
}

pub(crate) struct KernelRoutes {
    netlink: Netlink,
    owner: Owner,
    /// What packets that start here come from. A link's own address may be one that nobody has a route to.
    sources: Vec<IpAddr>,
    wanted: BTreeMap<IpNet, Forwarding>,
}

impl KernelRoutes {
    /// Checks that we may change routes, and removes those of an earlier daemon that was killed.
    pub(crate) async fn claim(owner: Owner, sources: &[IpAddr]) -> anyhow::Result<Self> {
        let routes = Self {
            netlink: Netlink::open(&[]).context("cannot open netlink")?,
            owner,
            sources: sources.into(),
            wanted: BTreeMap::new(),
        };
        // The kernel checks permission before it looks for the route, which no router ever learns.
        let probe = routes.set(IpNet::V4(Ipv4Addr::UNSPECIFIED.into()), None).await;
        if probe.is_err_and(|error| errno(&error) == Some(libc::EPERM)) {
            bail!("not allowed to change routes; run as root, or with CAP_NET_ADMIN");
        }
        routes.audit().await;
        Ok(routes)
    }

    pub(crate) async fn apply(&mut self, RouteChange { prefix, forwarding }: RouteChange) {
        match forwarding {
            Some(forwarding) => self.wanted.insert(prefix, forwarding),
            None => self.wanted.remove(&prefix),
        };
        if let Err(error) = self.set(prefix, forwarding).await {
            tracing::warn!(%prefix, ?forwarding, "the kernel refused a route: {error}");
            // The entry that should have been replaced may now be part of a loop.
            self.set(prefix, None).await.ok();
        }
    }

    /// Puts back what was deleted or refused, and removes what we do not want.
    pub(crate) async fn audit(&self) {
        let present = match self.netlink.routes().await {
            Ok(routes) => routes
                .into_iter()
                .filter(|route| Owner { protocol: route.protocol, priority: route.priority } == self.owner),
            Err(error) => return tracing::warn!("cannot read the routing table: {error}"),
        };
        let present: BTreeSet<_> = present.map(|route| route.prefix).collect();
        let missing = self.wanted.keys().filter(|prefix| !present.contains(prefix));
        for &prefix in missing.chain(present.iter().filter(|prefix| !self.wanted.contains_key(prefix))) {
            let outcome = self.set(prefix, self.wanted.get(&prefix).copied()).await;
            tracing::debug!(%prefix, ?outcome, "corrected the kernel's table");
        }
    }

    async fn set(&self, prefix: IpNet, forwarding: Option<Forwarding>) -> Result<(), rtnetlink::Error> {
        let (routes, mut message) = (self.netlink.handle.route(), message(self.owner, prefix, forwarding));
        if forwarding.is_some() {
            let source = self.sources.iter().find(|source| source.is_ipv4() == prefix.addr().is_ipv4());
            message.attributes.extend(source.map(|&source| RouteAttribute::PrefSource(source.into())));
            return routes.add(message).replace().execute().await;
        }
        // It went with its interface.
        routes
            .del(message)
            .execute()
            .await
            .or_else(|e| if errno(&e) == Some(libc::ESRCH) { Ok(()) } else { Err(e) })
    }
}

fn message(owner: Owner, prefix: IpNet, forwarding: Option<Forwarding>) -> RouteMessage {
    let mut message = match prefix {
        IpNet::V4(net) => {
            RouteMessageBuilder::<Ipv4Addr>::new().destination_prefix(net.addr(), net.prefix_len()).build()
        }
        IpNet::V6(net) => {
            RouteMessageBuilder::<Ipv6Addr>::new().destination_prefix(net.addr(), net.prefix_len()).build()
        }
    };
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
pub(crate) async fn assign(addresses: &[IpAddr]) -> anyhow::Result<()> {
    for &address in addresses {
        let (netlink, length) = (Netlink::open(&[])?, IpNet::from(address).prefix_len());
        let added = netlink.handle.address().add(1, address, length).replace().execute().await;
        added.with_context(|| format!("cannot put {address} on lo"))?;
    }
    Ok(())
}

/// Whether the kernel takes IPv6 next hops for IPv4 routes.
pub fn has_ipv4_via_ipv6() -> bool {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers =
        release.split(|c: char| !c.is_ascii_digit()).map_while(|number| number.parse::<u32>().ok());
    numbers.next().zip(numbers.next()).is_none_or(|version| version >= (5, 2))
}

const FORWARDING: [&str; 2] = ["net.ipv6.conf.all.forwarding", "net.ipv4.ip_forward"];

/// Whether a sysctl is known to be 0.
pub(crate) fn is_off(setting: &str) -> bool {
    std::fs::read_to_string(format!("/proc/sys/{}", setting.replace('.', "/")))
        .is_ok_and(|value| value.trim() == "0")
}

pub(crate) fn forwards(ipv4: bool) -> bool {
    !is_off(FORWARDING[usize::from(ipv4)])
}

/// Whether a host forwards is its owner's decision, so we only point it out.
pub(crate) fn warn_unless_forwarding() {
    for setting in FORWARDING.into_iter().filter(|setting| is_off(setting)) {
        tracing::warn!("routes through this host will not work until you run: sysctl -w {setting}=1");
    }
}
