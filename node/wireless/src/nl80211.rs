//! Setting Wi-Fi interfaces up, and asking them about their stations.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use rtnetlink::packet_core::NLA_F_NESTED;

use super::genl::{Connection, Message, attribute, encode};

// From linux/nl80211.h.
const CMD_GET_INTERFACE: u8 = 5;
const CMD_SET_INTERFACE: u8 = 6;
const CMD_GET_STATION: u8 = 17;
const CMD_JOIN_IBSS: u8 = 43;
const CMD_SET_WIPHY_NETNS: u8 = 49;
const CMD_JOIN_MESH: u8 = 68;
const ATTR_IFINDEX: u16 = 3;
const ATTR_IFTYPE: u16 = 5;
const ATTR_MAC: u16 = 6;
const ATTR_BEACON_INTERVAL: u16 = 12;
const ATTR_STA_INFO: u16 = 21;
const ATTR_MESH_ID: u16 = 24;
const ATTR_MESH_CONFIG: u16 = 35;
const ATTR_WIPHY_FREQ: u16 = 38;
const ATTR_SSID: u16 = 52;
const ATTR_FREQ_FIXED: u16 = 60;
const ATTR_NETNS_FD: u16 = 219;
const IFTYPE_ADHOC: u32 = 1;
const IFTYPE_MESH_POINT: u32 = 7;
const STA_INFO_INACTIVE_TIME: u16 = 1;
const STA_INFO_SIGNAL: u16 = 7;
const STA_INFO_TX_BITRATE: u16 = 8;
const STA_INFO_RX_BITRATE: u16 = 14;
const RATE_INFO_BITRATE32: u16 = 5;
const MESHCONF_RETRY_TIMEOUT: u16 = 1;
const MESHCONF_CONFIRM_TIMEOUT: u16 = 2;
const MESHCONF_MAX_PEER_LINKS: u16 = 4;
const MESHCONF_FORWARDING: u16 = 19;
const MESHCONF_PLINK_TIMEOUT: u16 = 28;
const MESHCONF_NOLEARN: u16 = 30;

/// How many milliseconds a peer has to answer, at the most that the kernel allows: a busy host is late.
const PEERING_TIMEOUT_MS: u16 = 255;
/// After this many seconds of silence a peer may be forgotten. The default is half an hour.
const PEER_TIMEOUT: u32 = 10;
/// With one fixed cell, two groups of nodes that meet need not merge first.
const BSSID: [u8; 6] = [2, 0, 0, 0xfe, 0, 0];

/// The kind of network that an interface joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InterfaceType {
    /// 802.11s, without its own forwarding.
    MeshPoint,
    /// IBSS.
    AdHoc,
}

/// A network to start or join.
#[derive(Clone, Copy, Debug)]
pub struct Network<'a> {
    /// The interface must have been given this type.
    pub kind: InterfaceType,
    /// Its SSID or mesh ID.
    pub name: &'a str,
    /// The centre of its channel.
    pub frequency_mhz: u32,
    /// In units of 1024 µs.
    pub beacon_interval: u32,
}

/// What a driver knows about one neighbour.
#[derive(Clone, Copy, Debug)]
pub struct Station {
    /// Its address.
    pub mac: [u8; 6],
    /// How long ago it was last heard.
    pub silent_for: Option<Duration>,
    /// The strength of its last frame.
    pub signal_dbm: Option<i8>,
    /// The rate of the last unicast frame from it.
    pub incoming_bps: Option<u64>,
    /// The rate of the last unicast frame to it.
    pub outgoing_bps: Option<u64>,
}

impl Station {
    fn of(message: &Message) -> Option<Self> {
        let info = message.get(ATTR_STA_INFO)?;
        let number = |attributes, kind| {
            Some(u64::from(u32::from_ne_bytes(*attribute(attributes, kind)?.first_chunk()?)))
        };
        let rate = |kind| {
            Some(number(attribute(info, kind)?, RATE_INFO_BITRATE32)? * 100_000).filter(|&bps| bps > 0)
        };
        Some(Self {
            mac: message.fixed(ATTR_MAC)?,
            silent_for: number(info, STA_INFO_INACTIVE_TIME).map(Duration::from_millis),
            signal_dbm: attribute(info, STA_INFO_SIGNAL).and_then(<[u8]>::first).map(|dbm| dbm.cast_signed()),
            incoming_bps: rate(STA_INFO_RX_BITRATE),
            outgoing_bps: rate(STA_INFO_TX_BITRATE),
        })
    }
}

/// A connection to the network namespace in which it was opened.
pub struct Nl80211 {
    connection: Connection,
    family: u16,
}

impl Nl80211 {
    /// Fails with `NotFound` on a kernel without Wi-Fi.
    pub fn open() -> io::Result<Self> {
        let mut connection = Connection::open(0)?;
        Ok(Self { family: connection.resolve("nl80211")?, connection })
    }

    /// The indices of the wireless interfaces.
    pub fn interfaces(&mut self) -> io::Result<Vec<u32>> {
        let all = self.connection.dump(Message::new(self.family, CMD_GET_INTERFACE, &[]))?;
        Ok(all.iter().filter_map(|interface| interface.fixed(ATTR_IFINDEX)).map(u32::from_ne_bytes).collect())
    }

    /// The neighbours that an interface's driver knows.
    pub fn stations(&mut self, index: u32) -> io::Result<Vec<Station>> {
        let request = Message::new(self.family, CMD_GET_STATION, &[(ATTR_IFINDEX, &index.to_ne_bytes())]);
        Ok(self.connection.dump(request)?.iter().filter_map(Station::of).collect())
    }

    /// The interface must be down.
    pub fn set_type(&mut self, index: u32, kind: InterfaceType) -> io::Result<()> {
        let kind = if kind == InterfaceType::MeshPoint { IFTYPE_MESH_POINT } else { IFTYPE_ADHOC };
        self.command(CMD_SET_INTERFACE, index, &[(ATTR_IFTYPE, &kind.to_ne_bytes())])
    }

    /// Moves the interface's whole radio.
    pub fn move_to(&mut self, index: u32, namespace: &File) -> io::Result<()> {
        self.command(CMD_SET_WIPHY_NETNS, index, &[(ATTR_NETNS_FD, &namespace.as_raw_fd().to_ne_bytes())])
    }

    /// Starts or joins a network. Naming no channel width keeps the radio to the rates of 802.11a.
    pub fn join(&mut self, index: u32, network: Network<'_>) -> io::Result<()> {
        let (name, frequency) = (network.name.as_bytes(), network.frequency_mhz.to_ne_bytes());
        let common = [
            (ATTR_WIPHY_FREQ, &frequency[..]),
            (ATTR_BEACON_INTERVAL, &network.beacon_interval.to_ne_bytes()),
        ];
        if network.kind == InterfaceType::AdHoc {
            let own = [(ATTR_SSID, name), (ATTR_FREQ_FIXED, &[]), (ATTR_MAC, &BSSID)];
            return self.command(CMD_JOIN_IBSS, index, &[&common[..], &own].concat());
        }
        // The daemons do the routing, so a frame goes straight to the peer that it is addressed to.
        let config = encode(&[
            (MESHCONF_FORWARDING, &[0]),
            (MESHCONF_NOLEARN, &[1]),
            (MESHCONF_RETRY_TIMEOUT, &PEERING_TIMEOUT_MS.to_ne_bytes()),
            (MESHCONF_CONFIRM_TIMEOUT, &PEERING_TIMEOUT_MS.to_ne_bytes()),
            (MESHCONF_MAX_PEER_LINKS, &255_u16.to_ne_bytes()),
            (MESHCONF_PLINK_TIMEOUT, &PEER_TIMEOUT.to_ne_bytes()),
        ]);
        let own = [(ATTR_MESH_ID, name), (ATTR_MESH_CONFIG | NLA_F_NESTED, &config)];
        self.command(CMD_JOIN_MESH, index, &[common, own].concat())
    }

    fn command(&mut self, command: u8, index: u32, attributes: &[(u16, &[u8])]) -> io::Result<()> {
        let index = index.to_ne_bytes();
        let attributes = [&[(ATTR_IFINDEX, &index[..])], attributes].concat();
        self.connection.request(Message::new(self.family, command, &attributes)).map(drop)
    }
}
