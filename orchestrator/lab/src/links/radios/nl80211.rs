//! Handing a Wi-Fi radio to a node, and joining it to its channel's network.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use meshbed_model::{Channel, Mode};
use rtnetlink::packet_core::NLA_F_NESTED;

use super::genl::{Connection, Message, encode};

// From linux/nl80211.h.
const CMD_GET_INTERFACE: u8 = 5;
const CMD_SET_INTERFACE: u8 = 6;
const CMD_JOIN_IBSS: u8 = 43;
const CMD_SET_WIPHY_NETNS: u8 = 49;
const CMD_JOIN_MESH: u8 = 68;
const ATTR_IFINDEX: u16 = 3;
const ATTR_IFTYPE: u16 = 5;
const ATTR_MAC: u16 = 6;
const ATTR_BEACON_INTERVAL: u16 = 12;
const ATTR_MESH_ID: u16 = 24;
const ATTR_MESH_CONFIG: u16 = 35;
const ATTR_WIPHY_FREQ: u16 = 38;
const ATTR_SSID: u16 = 52;
const ATTR_FREQ_FIXED: u16 = 60;
const ATTR_NETNS_FD: u16 = 219;
const IFTYPE_ADHOC: u32 = 1;
const IFTYPE_MESH_POINT: u32 = 7;
const MESHCONF_MAX_PEER_LINKS: u16 = 4;
const MESHCONF_FORWARDING: u16 = 19;
const MESHCONF_PLINK_TIMEOUT: u16 = 28;
const MESHCONF_NOLEARN: u16 = 30;

/// In units of 1024 µs. Peers find each other by beacons, and 802.11s would send one a second.
const BEACON_INTERVAL: u32 = 250;
/// After this many seconds of silence a peer may be forgotten. The default is half an hour.
const PEER_TIMEOUT: u32 = 10;
/// With one fixed cell, two groups of nodes that meet need not merge first.
const BSSID: [u8; 6] = [2, 0, 0, 0xfe, 0, 0];

/// A connection to the network namespace in which it was opened.
pub(super) struct Nl80211 {
    connection: Connection,
    family: u16,
}

impl Nl80211 {
    pub(super) fn open() -> io::Result<Self> {
        let mut connection = Connection::open(0)?;
        Ok(Self { family: connection.resolve("nl80211")?, connection })
    }

    /// The index of the namespace's one wireless interface.
    pub(super) fn only_interface(&mut self) -> io::Result<u32> {
        let all = self.connection.dump(Message::new(self.family, CMD_GET_INTERFACE, &[]))?;
        let index = all.iter().find_map(|interface| interface.fixed(ATTR_IFINDEX));
        index.map(u32::from_ne_bytes).ok_or(io::ErrorKind::NotFound.into())
    }

    pub(super) fn set_mode(&mut self, index: u32, mode: Mode) -> io::Result<()> {
        let kind = if mode == Mode::Mesh { IFTYPE_MESH_POINT } else { IFTYPE_ADHOC };
        self.command(CMD_SET_INTERFACE, index, &[(ATTR_IFTYPE, &kind.to_ne_bytes())])
    }

    /// Moves the interface's whole radio.
    pub(super) fn move_to(&mut self, index: u32, namespace: &File) -> io::Result<()> {
        self.command(CMD_SET_WIPHY_NETNS, index, &[(ATTR_NETNS_FD, &namespace.as_raw_fd().to_ne_bytes())])
    }

    /// Naming no channel width keeps the radio to the rates of 802.11a.
    pub(super) fn join(&mut self, index: u32, channel: &Channel, mode: Mode) -> io::Result<()> {
        let (name, frequency) = (channel.name.as_bytes(), channel.frequency_mhz.to_ne_bytes());
        let common =
            [(ATTR_WIPHY_FREQ, &frequency[..]), (ATTR_BEACON_INTERVAL, &BEACON_INTERVAL.to_ne_bytes())];
        if mode == Mode::Ibss {
            let own = [(ATTR_SSID, name), (ATTR_FREQ_FIXED, &[]), (ATTR_MAC, &BSSID)];
            return self.command(CMD_JOIN_IBSS, index, &[&common[..], &own].concat());
        }
        // The daemons do the routing, so a frame goes straight to the peer that it is addressed to.
        let config = encode(&[
            (MESHCONF_FORWARDING, &[0]),
            (MESHCONF_NOLEARN, &[1]),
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
