//! mac80211_hwsim's netlink protocol: making radios, and being the medium between them.
//!
//! A medium belongs to a network namespace, and serves only the radios that were made there. The hub is
//! new, so radios of the host and of other labs are never touched.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use anyhow::Context;
use meshbed_medium::Rate;
use meshbed_model::Channel;
use meshbed_wireless::genl::{Connection, Message};

use crate::links::socket::enlarge_buffer;

const FAMILY: &str = "MAC80211_HWSIM";

// From the driver's mac80211_hwsim.h.
const CMD_REGISTER: u8 = 1;
const CMD_FRAME: u8 = 2;
const CMD_TX_INFO_FRAME: u8 = 3;
const CMD_NEW_RADIO: u8 = 4;
const ATTR_ADDR_RECEIVER: u16 = 1;
const ATTR_ADDR_TRANSMITTER: u16 = 2;
const ATTR_FRAME: u16 = 3;
const ATTR_FLAGS: u16 = 4;
const ATTR_RX_RATE: u16 = 5;
const ATTR_SIGNAL: u16 = 6;
const ATTR_TX_INFO: u16 = 7;
const ATTR_COOKIE: u16 = 8;
const ATTR_CHANNELS: u16 = 9;
const ATTR_REG_CUSTOM_REG: u16 = 12;
const ATTR_DESTROY_RADIO_ON_CLOSE: u16 = 16;
const ATTR_FREQ: u16 = 19;
const TX_STAT_ACK: u32 = 4;

/// The driver's name for a radio, which is not the address of its interface.
pub(super) type Address = [u8; 6];

/// A frame that a radio wants to send.
pub(super) struct Transmission {
    pub from: Address,
    pub frame: Arc<[u8]>,
    pub ticket: Ticket,
}

/// What the driver needs to find a frame again when it is told how that fared.
#[derive(Clone, Copy, Default)]
pub(super) struct Ticket {
    cookie: [u8; 8],
    flags: u32,
    frequency: [u8; 4],
}

/// The medium's connection. When it closes, the kernel destroys every radio that it made.
pub(super) struct Hwsim {
    connection: Connection,
    family: u16,
}

impl AsFd for Hwsim {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.connection.as_fd()
    }
}

/// Whether the module is loaded.
pub(crate) fn is_available() -> bool {
    Connection::open(0).and_then(|mut connection| connection.resolve(FAMILY)).is_ok()
}

impl Hwsim {
    /// Becomes the medium of this thread's network namespace.
    pub(super) fn register() -> anyhow::Result<Self> {
        // The driver destroys radios when any socket with their maker's port closes, in whatever namespace.
        // The kernel would hand out the process id, which all labs share.
        let port = getrandom::u32().ok().context("the kernel gave no random numbers")? >> 2 | 1 << 30;
        let mut connection = Connection::open(port)?;
        enlarge_buffer(&connection)?;
        let family = connection.resolve(FAMILY)?;
        connection.request(Message::new(family, CMD_REGISTER, &[])).map_err(|error| match error.kind() {
            io::ErrorKind::Unsupported => {
                anyhow::anyhow!("hwsim takes no medium while a multi-channel radio exists")
            }
            _ => error.into(),
        })?;
        Ok(Self { connection, family })
    }

    /// Makes a radio with one interface, in this namespace.
    pub(super) fn add_radio(&mut self) -> io::Result<Address> {
        // Regulatory domain 0 is the driver's own, and lets a radio be the first to send at 5 GHz.
        let (one, domain) = (1_u32.to_ne_bytes(), 0_u32.to_ne_bytes());
        let attributes =
            [(ATTR_CHANNELS, &one[..]), (ATTR_REG_CUSTOM_REG, &domain), (ATTR_DESTROY_RADIO_ON_CLOSE, &[])];
        let number = self.connection.request(Message::new(self.family, CMD_NEW_RADIO, &attributes))?;
        let [_, _, high, low] = number.to_be_bytes();
        Ok([0x42, 0, 0, high, low, 0])
    }

    /// The frames of one datagram. It does not wait.
    pub(super) fn transmissions(&mut self) -> io::Result<Vec<Transmission>> {
        let messages =
            self.connection.try_receive()?.into_iter().filter(|message| message.command == CMD_FRAME);
        let transmissions = messages.filter_map(|message| {
            let ticket = Ticket {
                cookie: message.fixed(ATTR_COOKIE)?,
                flags: u32::from_ne_bytes(message.fixed(ATTR_FLAGS)?),
                frequency: message.fixed(ATTR_FREQ)?,
            };
            Some(Transmission {
                from: message.fixed(ATTR_ADDR_TRANSMITTER)?,
                frame: message.get(ATTR_FRAME)?.into(),
                ticket,
            })
        });
        Ok(transmissions.collect())
    }

    /// The driver drops the frame if the receiver has been tuned to another frequency than the sender.
    pub(super) fn deliver(
        &self,
        to: Address,
        frame: &[u8],
        ticket: Ticket,
        rate: u8,
        signal_dbm: f64,
    ) -> io::Result<()> {
        // mac80211 keeps it in a signed byte, and averages only negative ones.
        let signal = signal_dbm.round().clamp(-128.0, -1.0) as i32;
        let attributes = [
            (ATTR_ADDR_RECEIVER, &to[..]),
            (ATTR_FRAME, frame),
            (ATTR_RX_RATE, &u32::from(rate).to_ne_bytes()),
            (ATTR_SIGNAL, &signal.to_ne_bytes()),
            (ATTR_FREQ, &ticket.frequency),
        ];
        self.connection.send_unacknowledged(Message::new(self.family, CMD_FRAME, &attributes))
    }

    /// Tells the sender how its frame fared, which it waits for.
    pub(super) fn report(
        &self,
        from: Address,
        ticket: Ticket,
        rate: u8,
        attempts: u8,
        acknowledged: bool,
    ) -> io::Result<()> {
        const UNUSED: u8 = 0xff;
        let flags = ticket.flags | if acknowledged { TX_STAT_ACK } else { 0 };
        let tries = [if attempts == 0 { UNUSED } else { rate }, attempts, UNUSED, 0, UNUSED, 0, UNUSED, 0];
        let attributes = [
            (ATTR_ADDR_TRANSMITTER, &from[..]),
            (ATTR_FLAGS, &flags.to_ne_bytes()),
            (ATTR_COOKIE, &ticket.cookie),
            (ATTR_SIGNAL, &[0; 4]),
            (ATTR_TX_INFO, &tries),
        ];
        self.connection.send_unacknowledged(Message::new(self.family, CMD_TX_INFO_FRAME, &attributes))
    }
}

/// A rate's place in the driver's table, which at 2.4 GHz starts with the four of 802.11b.
pub(super) fn rate_index(channel: &Channel, rate: Rate) -> u8 {
    rate.index() + if channel.frequency_mhz < 5000 { 4 } else { 0 }
}
