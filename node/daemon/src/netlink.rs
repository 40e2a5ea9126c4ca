//! Talking rtnetlink, for the daemon and for whoever watches it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::pin::Pin;

use futures_util::{FutureExt, Stream, StreamExt, TryStreamExt};
use ipnet::IpNet;
use rtnetlink::packet_core::NetlinkPayload;
use rtnetlink::packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteProtocol, RouteType, RouteVia,
};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::sys::AsyncSocket;
use rtnetlink::{Handle, MulticastGroup};
use tokio::task::AbortHandle;

use crate::owner::DIVERSION;

/// The kernel may grant less.
const RECEIVE_BUFFER: usize = 4 << 20;

/// A connection to the network namespace in which it was opened.
pub struct Netlink {
    /// For requests.
    pub handle: Handle,
    notices: Pin<Box<dyn Stream<Item = Notice> + Send + Sync>>,
    task: AbortHandle,
}

/// Something that the kernel announced, or `None` if it had to drop some announcements.
pub type Notice = Option<RouteNetlinkMessage>;

impl Netlink {
    /// Connects, and subscribes to `groups`. It needs a Tokio runtime.
    pub fn open(groups: &[MulticastGroup]) -> io::Result<Self> {
        let (mut connection, handle, messages) = rtnetlink::new_multicast_connection(groups)?;
        connection.socket_mut().socket_mut().set_rx_buf_sz(RECEIVE_BUFFER as libc::c_int)?;
        let notices = messages.map(|(message, _)| match message.payload {
            NetlinkPayload::InnerMessage(inner) => Some(inner),
            _ => None,
        });
        Ok(Self { handle, notices: Box::pin(notices), task: tokio::spawn(connection).abort_handle() })
    }

    /// Waits for an announcement.
    pub async fn notice(&mut self) -> Notice {
        match self.notices.next().await {
            Some(notice) => notice,
            None => std::future::pending().await,
        }
    }

    /// An announcement that is already here.
    pub fn pending_notice(&mut self) -> Option<Notice> {
        self.notices.next().now_or_never().flatten()
    }

    /// The main routing table, in both address families.
    pub async fn routes(&self) -> Result<Vec<Route>, rtnetlink::Error> {
        let mut routes = Vec::new();
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let mut request = RouteMessage::default();
            request.header.address_family = family;
            let mut dump = self.handle.route().get(request).execute();
            while let Some(message) = dump.try_next().await? {
                routes.extend(Route::of(&message));
            }
        }
        Ok(routes)
    }
}

impl Drop for Netlink {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The `errno` behind a failed request.
pub fn errno(error: &rtnetlink::Error) -> Option<i32> {
    if let rtnetlink::Error::NetlinkError(message) = error { Some(message.raw_code().abs()) } else { None }
}

/// An entry of the kernel's main routing table.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    /// The destination.
    pub prefix: IpNet,
    /// Among entries for one prefix, the lowest wins.
    pub priority: u32,
    /// Who installed it.
    pub protocol: RouteProtocol,
    /// The index of the interface by which packets leave, or the first of several.
    pub interface: Option<u32>,
    /// The neighbour that packets go to, unless the destination is on the link.
    pub gateway: Option<IpAddr>,
}

impl Route {
    /// `None` for a message about another table, about only some sources, or about the twin by which
    /// backpressure takes over a route.
    pub fn of(message: &RouteMessage) -> Option<Self> {
        let header = &message.header;
        if header.table != RouteHeader::RT_TABLE_MAIN || header.source_prefix_length != 0 {
            return None;
        }
        let mut address: IpAddr = match header.address_family {
            AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
            AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        let (mut priority, mut interface) = (0, None);
        for attribute in &message.attributes {
            match attribute {
                RouteAttribute::Destination(RouteAddress::Inet(v4)) => address = (*v4).into(),
                RouteAttribute::Destination(RouteAddress::Inet6(v6)) => address = (*v6).into(),
                RouteAttribute::Priority(value) => priority = *value,
                RouteAttribute::Oif(index) => interface = Some(*index),
                RouteAttribute::MultiPath(hops) => interface = hops.first().map(|hop| hop.interface_index),
                _ => {}
            }
        }
        if (header.protocol, priority) == (DIVERSION.protocol, DIVERSION.priority) {
            return None;
        }
        let prefix = IpNet::new(address, header.destination_prefix_length).ok()?;
        let interface = interface.filter(|_| header.kind == RouteType::Unicast);
        Some(Self {
            prefix,
            priority,
            protocol: header.protocol,
            interface,
            gateway: gateway(&message.attributes),
        })
    }
}

/// The neighbour that a route hands packets to, or the first of several.
fn gateway(attributes: &[RouteAttribute]) -> Option<IpAddr> {
    attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Gateway(RouteAddress::Inet(v4)) | RouteAttribute::Via(RouteVia::Inet(v4)) => {
            Some((*v4).into())
        }
        RouteAttribute::Gateway(RouteAddress::Inet6(v6)) | RouteAttribute::Via(RouteVia::Inet6(v6)) => {
            Some((*v6).into())
        }
        RouteAttribute::MultiPath(hops) => gateway(&hops.first()?.attributes),
        _ => None,
    })
}
