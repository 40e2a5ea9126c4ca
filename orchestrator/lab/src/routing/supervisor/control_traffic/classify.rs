//! Telling control traffic from data by a frame's headers. `docs/output.md` states the rule.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use meshbed_model::{NodeId, Plan};

pub(super) const ETHERNET_HEADER: usize = 14;
pub(super) const ARP: u16 = 0x0806;
pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;
/// VLAN tags and MPLS labels, behind which may be anything.
const WRAPPERS: [u16; 4] = [0x8100, 0x88a8, 0x8847, 0x8848];

const ICMP: u8 = 1;
const IGMP: u8 = 2;
pub(super) const TCP: u8 = 6;
pub(super) const UDP: u8 = 17;
pub(super) const ICMPV6: u8 = 58;
/// The ICMPv6 type of RPL.
pub(super) const RPL: u8 = 155;
/// RSVP, EIGRP, OSPF, PIM, VRRP and MANET.
pub(super) const ROUTING_PROTOCOLS: [u8; 6] = [46, 88, 89, 103, 112, 138];
/// BGP and BFD, which do not give their ports away by multicast.
const ROUTING_PORTS: [u16; 3] = [179, 3784, 4784];
/// The traffic class CS6, from which on packets claim to be network control (RFC 4594).
pub(super) const NETWORK_CONTROL: u8 = 0xc0;
/// From here on the kernel hands ports out, to flows among others.
const FIRST_EPHEMERAL_PORT: u16 = 32768;
/// Keeps the kernel's filter short.
const MAX_PORTS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Control,
    /// Control traffic, which was forwarded unless the node has this source address.
    ControlIfFrom(IpAddr),
    /// Data, another node's control traffic, or the kernel's own.
    Other,
    /// It may be either. The words describe it.
    Unclear(&'static str),
}

/// Judges the frames that leave one node by its wires and radios.
pub(super) struct Classifier {
    /// The node's number, from 1, which is in its addresses and in those of its interfaces.
    pub own: u16,
    /// How many nodes there are.
    pub nodes: u16,
    /// The TCP and UDP ports that are known to be a routing protocol's.
    pub ports: Vec<u16>,
    /// The addresses of the first node to the last, in IPv4 and in IPv6.
    pub addresses: [RangeInclusive<IpAddr>; 2],
    pub own_addresses: [IpAddr; 2],
}

/// What matters of an IP packet.
struct Packet<'a> {
    source: IpAddr,
    destination: IpAddr,
    class: u8,
    protocol: u8,
    /// Empty in a later fragment.
    payload: &'a [u8],
}

impl Classifier {
    pub(super) fn new(plan: &Plan, id: NodeId) -> Self {
        let [first, own, last] = [0, id, plan.nodes.len() - 1].map(|id| &plan.nodes[id]);
        Self {
            own: id as u16 + 1,
            nodes: plan.nodes.len() as u16,
            ports: ROUTING_PORTS.into(),
            addresses: [first.ipv4.into()..=last.ipv4.into(), first.ipv6.into()..=last.ipv6.into()],
            own_addresses: [own.ipv4.into(), own.ipv6.into()],
        }
    }

    /// Judges a frame by its start, and learns the ports that the node's multicast goes to.
    pub(super) fn classify(&mut self, frame: &[u8]) -> Verdict {
        let Some((header, payload)) = frame.split_first_chunk::<ETHERNET_HEADER>() else {
            return Verdict::Other;
        };
        let sender = Some(u16::from_be_bytes([header[7], header[8]]))
            .filter(|number| header[6] == 2 && (1..=self.nodes).contains(number));
        if sender.is_some_and(|sender| sender != self.own) {
            return Verdict::Other;
        }
        let is_group = header[0] & 1 == 1;
        let verdict = match u16::from_be_bytes([header[12], header[13]]) {
            ARP => Verdict::Other,
            IPV4 => Packet::ipv4(payload).map_or(Verdict::Other, |packet| self.judge(&packet, is_group)),
            IPV6 => Packet::ipv6(payload).map_or(Verdict::Other, |packet| self.judge(&packet, is_group)),
            kind if WRAPPERS.contains(&kind) => Verdict::Unclear("a frame with a VLAN tag or an MPLS label"),
            _ => Verdict::Control,
        };
        match verdict {
            Verdict::Control if sender.is_none() => {
                Verdict::Unclear("a frame from a MAC address that is no node's, which it may have bridged")
            }
            verdict => verdict,
        }
    }

    fn judge(&mut self, packet: &Packet<'_>, is_group: bool) -> Verdict {
        let &Packet { source, destination, protocol, .. } = packet;
        let is_rpl = protocol == ICMPV6 && packet.payload.first() == Some(&RPL);
        let is_own = self.own_addresses.contains(&source);
        if [ICMP, IGMP, ICMPV6].contains(&protocol) && !is_rpl || self.is_a_node(source) && !is_own {
            return Verdict::Other;
        }
        let ports = packet.ports();
        if is_group && is_for_one_link(destination) {
            let port = ports.map(|[_, to]| to).filter(|to| *to < FIRST_EPHEMERAL_PORT);
            let is_new = |port: &u16| !self.ports.contains(port) && self.ports.len() < MAX_PORTS;
            self.ports.extend(port.filter(is_new));
            return Verdict::Control;
        }
        let is_routing = is_rpl
            || ROUTING_PROTOCOLS.contains(&protocol)
            || ports.is_some_and(|ports| ports.iter().any(|port| self.ports.contains(port)));
        if is_routing {
            if is_own { Verdict::Control } else { Verdict::ControlIfFrom(source) }
        } else if is_group {
            Verdict::Unclear("multicast that may be routed")
        } else if !is_own && !self.is_a_node(destination) {
            if is_link_local(destination) {
                Verdict::ControlIfFrom(source)
            } else {
                Verdict::Unclear("a packet of an unknown protocol between addresses that are no node's")
            }
        } else if packet.class >= NETWORK_CONTROL {
            Verdict::Unclear("a packet of an unknown protocol that is marked as network control")
        } else {
            Verdict::Other
        }
    }

    fn is_a_node(&self, address: IpAddr) -> bool {
        self.addresses.iter().any(|range| range.contains(&address))
    }
}

fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

/// Whether no router forwards a multicast or broadcast frame to this address.
fn is_for_one_link(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !address.is_multicast() || address.octets()[..3] == [224, 0, 0],
        IpAddr::V6(address) => address.octets()[1] & 0xf <= 2,
    }
}

impl<'a> Packet<'a> {
    fn ipv4(bytes: &'a [u8]) -> Option<Self> {
        let header: &[u8; 20] = bytes.first_chunk()?;
        let address = |at: usize| Some(IpAddr::from(*header[at..].first_chunk::<4>()?));
        let is_first = u16::from_be_bytes([header[6], header[7]]) & 0x1fff == 0;
        let payload = bytes.get(4 * usize::from(header[0] & 0xf)..).filter(|_| is_first);
        Some(Self {
            source: address(12)?,
            destination: address(16)?,
            class: header[1],
            protocol: header[9],
            payload: payload.unwrap_or_default(),
        })
    }

    fn ipv6(bytes: &'a [u8]) -> Option<Self> {
        let (header, mut payload) = bytes.split_first_chunk::<40>()?;
        let address = |at: usize| Some(IpAddr::from(*header[at..].first_chunk::<16>()?));
        let mut protocol = header[6];
        // Hop-by-hop options, a fragment, or destination options.
        while let (0 | 44 | 60, &[next, length, high, low, ..]) = (protocol, payload) {
            let is_later = protocol == 44 && u16::from_be_bytes([high, low]) >> 3 != 0;
            payload = payload.get(8 + 8 * usize::from(length)..).filter(|_| !is_later).unwrap_or_default();
            protocol = next;
        }
        let class = header[0] << 4 | header[1] >> 4;
        Some(Self { source: address(8)?, destination: address(24)?, class, protocol, payload })
    }

    /// The source and the destination port.
    fn ports(&self) -> Option<[u16; 2]> {
        let &[a, b, c, d] = self.payload.first_chunk().filter(|_| [TCP, UDP].contains(&self.protocol))?;
        Some([[a, b], [c, d]].map(u16::from_be_bytes))
    }
}
