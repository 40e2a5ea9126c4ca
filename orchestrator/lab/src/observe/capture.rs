//! A node's packets as pcapng.

use std::io::{self, IoSliceMut, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant, SystemTime};

use meshbed_daemon::linux::packet_socket;
use meshbed_model::suggestion;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvmsg, setsockopt, sockopt};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use socket2::{Socket, Type};

use crate::links::socket::enlarge_buffer;
use crate::node;

const SNAP_LENGTH: usize = 1 << 18;

/// A capture that has begun. Packets wait in the kernel until it is written.
pub struct Capture {
    socket: Socket,
    interfaces: Vec<(u32, String)>,
}

/// When a capture ends, if its reader has not gone first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    /// After this many packets.
    pub packets: Option<u64>,
    /// After this time.
    pub duration: Option<Duration>,
}

impl Capture {
    /// Begins on an interface of this thread's network namespace, or on each `ethN` and `wlanN`.
    ///
    /// The inner error is an interface that is not there.
    pub(crate) fn open(interface: Option<&str>) -> io::Result<Result<Self, String>> {
        let all = node::interfaces::list()?;
        let is_wanted = |name: &str| {
            interface.map_or(name.starts_with("eth") || name.starts_with("wlan"), |wanted| wanted == name)
        };
        let interfaces: Vec<_> = all.iter().filter(|(_, name)| is_wanted(name)).cloned().collect();
        if interfaces.is_empty() {
            let (wanted, names) = (interface.unwrap_or("eth1"), all.iter().map(|(_, name)| name.as_str()));
            return Ok(Err(format!("the node has no interface `{wanted}`; {}", suggestion(wanted, names))));
        }
        let socket = packet_socket::open_on_all_interfaces(Type::RAW)?;
        enlarge_buffer(&socket)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        Ok(Ok(Self { socket, interfaces }))
    }

    /// Writes whole blocks, each as soon as it can, and returns the number of packets. It blocks.
    pub fn write(&self, output: impl Write, limits: Limits) -> io::Result<u64> {
        let mut file = PcapNgWriter::new(Vec::new()).map_err(io::Error::other)?;
        for (_, name) in &self.interfaces {
            // Only backpressure's device has no Ethernet header.
            let linktype =
                if name == meshbed_daemon::TUN_DEVICE { DataLink::RAW } else { DataLink::ETHERNET };
            let options = vec![InterfaceDescriptionOption::IfName(name.into())];
            let block = InterfaceDescriptionBlock { linktype, snaplen: SNAP_LENGTH as u32, options };
            file.write_pcapng_block(block).map_err(io::Error::other)?;
        }
        let (mut output, mut count, mut buffer) = (output, 0, vec![0; SNAP_LENGTH]);
        let end = limits.duration.map(|duration| Instant::now() + duration);
        loop {
            output.write_all(&std::mem::take(file.get_mut()))?;
            output.flush()?;
            let left = end.map(|end| end.saturating_duration_since(Instant::now()));
            if limits.packets.is_some_and(|limit| count >= limit) || left == Some(Duration::ZERO) {
                return Ok(count);
            }
            match self.receive(&mut buffer) {
                Ok(Some(packet)) => {
                    count += file.write_pcapng_block(packet).map(|_| 1).map_err(io::Error::other)?
                }
                Ok(None) | Err(Errno::EINTR) => {}
                Err(Errno::EAGAIN) => {
                    let timeout =
                        left.map_or(PollTimeout::NONE, |left| left.try_into().unwrap_or(PollTimeout::MAX));
                    poll(&mut [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)], timeout).ok();
                }
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// `None` for a packet of another interface.
    fn receive<'a>(&self, buffer: &'a mut [u8]) -> nix::Result<Option<EnhancedPacketBlock<'a>>> {
        let (mut control, mut buffers) = ([0; 64], [IoSliceMut::new(buffer)]);
        let message = recvmsg::<LinkAddr>(
            self.socket.as_raw_fd(),
            &mut buffers,
            Some(&mut control),
            MsgFlags::MSG_TRUNC,
        )?;
        let stamp = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::ScmTimestampns(time) => Some(Duration::from(time)),
            _ => None,
        });
        // Loopback shows each packet on its way out and again on its way in.
        let address = message
            .address
            .filter(|from| (from.hatype(), from.pkttype()) != (libc::ARPHRD_LOOPBACK, libc::PACKET_OUTGOING));
        let place = address
            .and_then(|from| self.interfaces.iter().position(|&(index, _)| index as usize == from.ifindex()));
        let length = message.bytes;
        Ok(place.map(|place| EnhancedPacketBlock {
            interface_id: place as u32,
            timestamp: stamp.or(SystemTime::UNIX_EPOCH.elapsed().ok()).unwrap_or_default(),
            original_len: length as u32,
            data: buffer[..length.min(SNAP_LENGTH)].into(),
            options: Vec::new(),
        }))
    }
}
