//! The TUN device, through which the kernel hands us packets and we hand some back.

use std::fs::File;
use std::io::{self, IoSlice, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use anyhow::Context;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::offload::{GsoPacket, HEADER};

/// The name of backpressure's TUN device.
pub const NAME: &str = "backpressure";
/// A device that is deleted signals an error, and never becomes readable.
const INTEREST: Interest = Interest::READABLE.add(Interest::ERROR);

/// The device and its routes last as long as this does, however the process ends.
pub(super) struct Tun {
    file: AsyncFd<File>,
    pub index: u32,
    buffer: Vec<u8>,
}

impl Tun {
    #[expect(unsafe_code, reason = "no safe wrapper makes a TUN device, or adds it to epoll")]
    pub(super) fn open() -> anyhow::Result<Self> {
        let file = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun");
        let file = file.context("cannot open /dev/net/tun; run as root, or `sudo chmod 666 /dev/net/tun`")?;
        let ifr_name =
            std::array::from_fn(|at| NAME.as_bytes().get(at).map_or(0, |&byte| byte as libc::c_char));
        let ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as libc::c_short;
        let mut request = libc::ifreq { ifr_name, ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_flags } };
        // SAFETY: TUNSETIFF reads and writes one `ifreq`, and this one outlives the call.
        let outcome = unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request) };
        nix::errno::Errno::result(outcome).with_context(|| format!("cannot make the TUN device `{NAME}`"))?;
        let offloads = libc::c_ulong::from(libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6);
        // SAFETY: TUNSETOFFLOAD takes a number, and touches no memory.
        let outcome = unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETOFFLOAD, offloads) };
        nix::errno::Errno::result(outcome)
            .with_context(|| format!("cannot turn on offloads for `{NAME}`"))?;
        let index = nix::net::if_::if_nametoindex(NAME)?;
        // SAFETY: a `File` keeps its one descriptor open for as long as the `AsyncFd` owns it.
        let file = unsafe { AsyncFd::register_with_interest(file, INTEREST) }.map_err(io::Error::from)?;
        Ok(Self { file, index, buffer: vec![0; HEADER + (1 << 16) + 40] })
    }

    /// Waits for a packet, or for the device to be deleted.
    pub(super) async fn readable(&self) {
        self.file.ready(INTEREST).await.ok();
        // Under a flood this is always ready, and the runtime would never look at its sockets and timers.
        tokio::task::yield_now().await;
    }

    /// The next packet that is waiting, after its header. It fails once the device has been deleted.
    pub(super) fn receive(&mut self) -> io::Result<Option<&[u8]>> {
        let is_empty = |error: &io::Error| error.kind() == io::ErrorKind::WouldBlock;
        let mut read = |interest| self.file.try_io(interest, |mut file| file.read(&mut self.buffer));
        match read(Interest::READABLE)
            .or_else(|error| if is_empty(&error) { read(Interest::ERROR) } else { Err(error) })
        {
            Ok(length) => Ok(Some(&self.buffer[..length])),
            Err(error) if is_empty(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Gives back packets that were meant for this host, with the TTL that they came with.
    pub(super) fn give_back(&self, run: GsoPacket) {
        let (header, mut packet) = run.finish(0);
        restore_hop(&mut packet);
        if let Err(error) =
            self.file.get_ref().write_vectored(&[IoSlice::new(&header), IoSlice::new(&packet)])
        {
            tracing::debug!("cannot deliver a packet: {error}");
        }
    }
}

/// Undoes what the kernel took for forwarding a packet to us.
fn restore_hop(packet: &mut [u8]) {
    match packet {
        [0x40..=0x4f, _, _, _, _, _, _, _, ttl @ ..=254, _, high, low, ..] => {
            *ttl += 1;
            // RFC 1624.
            let (sum, carry) = (!u16::from_be_bytes([*high, *low])).overflowing_add(0x0100);
            [*high, *low] = (!(sum + u16::from(carry))).to_be_bytes();
        }
        [0x60..=0x6f, _, _, _, _, _, _, hop_limit @ ..=254, ..] => *hop_limit += 1,
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_checksum_stays_right() {
        let sum = |header: &[u8]| {
            header.chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(word[1])).sum::<u32>() % 0xffff
        };
        for id in 0..=u16::MAX {
            let [high, low] = id.to_be_bytes();
            let mut header = [0x45, 0, 0, 20, high, low, 0, 0, 63, 6, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2];
            [header[10], header[11]] = (0xffff - sum(&header) as u16).to_be_bytes();
            super::restore_hop(&mut header);
            assert_eq!((header[8], sum(&header)), (64, 0));
        }
    }
}
