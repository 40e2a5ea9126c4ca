//! Whole Ethernet frames into and out of one port.
//!
//! No safe wrapper gives `PACKET_AUXDATA` or the packet socket's statistics, so the calls are made here.
#![expect(unsafe_code)]

use std::io;
use std::mem::zeroed;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::{Duration, SystemTime};

use meshbed_daemon::linux::packet_socket::{self, ALL_PROTOCOLS};
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, send, setsockopt, sockopt};
use socket2::Socket;

/// How many frames one call reads or sends.
pub(crate) const BATCH: usize = 32;
/// The largest MTU, with its headers.
const MAX_FRAME: usize = 65_535 + 32;
/// A limit, not an allocation.
const BUFFER: usize = 16 << 20;

pub(crate) struct PacketSocket(Socket);

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

pub(crate) fn enlarge_buffer(socket: &impl AsFd) -> nix::Result<()> {
    // Only the host's root may exceed `net.core.rmem_max`.
    setsockopt(socket, sockopt::RcvBufForce, &BUFFER)
        .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &BUFFER))
}

/// Returns how many frames found the sockets' buffers full.
pub(crate) fn close_all(mut sockets: Vec<PacketSocket>) -> u64 {
    let overruns = sockets.iter().map(PacketSocket::overruns).sum();
    // Each close waits out a grace period in the kernel, and many can share one.
    let share = sockets.len().div_ceil(128);
    std::thread::scope(|scope| {
        while !sockets.is_empty() {
            let some = sockets.split_off(sockets.len().saturating_sub(share));
            std::thread::Builder::new().spawn_scoped(scope, move || drop(some)).ok();
        }
    });
    overruns
}

impl PacketSocket {
    pub(crate) fn open(interface: u32) -> io::Result<Self> {
        // It hears nothing until it is bound, and so binding need not wait for the kernel.
        let socket = packet_socket::open()?;
        enlarge_buffer(&socket)?;
        socket.set_send_buffer_size(BUFFER)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        packet_socket::enable(&socket, libc::PACKET_AUXDATA)?;
        socket.bind(&packet_socket::address(interface, ALL_PROTOCOLS))?;
        Ok(Self(socket))
    }

    pub(crate) fn send(&self, frame: &[u8]) -> nix::Result<()> {
        send(self.0.as_raw_fd(), frame, MsgFlags::empty()).map(drop)
    }

    /// The frames that found the socket's buffer full, since this was last asked.
    fn overruns(&self) -> u64 {
        let mut stats = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let (fd, mut size) = (self.0.as_raw_fd(), size_of_val(&stats) as u32);
        // SAFETY: the kernel writes at most `size` bytes to `stats`.
        unsafe {
            libc::getsockopt(
                fd,
                libc::SOL_PACKET,
                libc::PACKET_STATISTICS,
                (&raw mut stats).cast(),
                &mut size,
            )
        };
        stats.tp_drops.into()
    }
}

/// Sends frames out of any ports, many to a system call.
pub(super) struct Outbox(Socket);

impl Outbox {
    pub(super) fn open() -> io::Result<Self> {
        let socket = packet_socket::open()?;
        setsockopt(&socket, sockopt::SndBufForce, &BUFFER)
            .or_else(|_| socket.set_send_buffer_size(BUFFER))?;
        // Or each port's own socket would hear what leaves by it.
        packet_socket::enable(&socket, libc::PACKET_QDISC_BYPASS)?;
        Ok(Self(socket))
    }

    /// Takes frames with their interfaces. Returns how many of the first have left, or why the first has not.
    pub(super) fn send<'a>(&self, frames: impl Iterator<Item = (u32, &'a [u8])>) -> nix::Result<usize> {
        // SAFETY: all are C structures of integers and pointers, for which all zeroes is valid.
        let mut parts: [(libc::sockaddr_ll, libc::iovec); BATCH] = unsafe { zeroed() };
        // SAFETY: as above.
        let mut headers: [libc::mmsghdr; BATCH] = unsafe { zeroed() };
        let mut count = 0;
        for ((header, (address, vector)), (interface, frame)) in
            headers.iter_mut().zip(&mut parts).zip(frames)
        {
            *address = packet_socket::raw_address(interface, ALL_PROTOCOLS);
            *vector = libc::iovec { iov_base: frame.as_ptr().cast_mut().cast(), iov_len: frame.len() };
            header.msg_hdr.msg_namelen = size_of_val(address) as _;
            header.msg_hdr.msg_name = std::ptr::from_mut(address).cast();
            (header.msg_hdr.msg_iov, header.msg_hdr.msg_iovlen) = (vector, 1);
            count += 1;
        }
        // SAFETY: the first `count` headers point at memory of the stated sizes, which outlives the call and is only read.
        let sent = unsafe { libc::sendmmsg(self.0.as_raw_fd(), headers.as_mut_ptr(), count, 0) };
        Errno::result(sent).map(|sent| sent as usize)
    }
}

/// Room for one batch of frames.
pub(crate) struct Inbox(Vec<u8>);

impl Inbox {
    pub(crate) fn new() -> Self {
        Self(vec![0; BATCH * MAX_FRAME])
    }

    /// The frames that are waiting, each with how long ago the kernel got it.
    pub(crate) fn fill(&mut self, socket: &PacketSocket) -> Vec<(Vec<u8>, Duration)> {
        let mut controls = [[0_u64; 12]; BATCH];
        // SAFETY: both are C structures of integers and pointers, for which all zeroes is valid.
        let (mut vectors, mut headers): ([libc::iovec; BATCH], [libc::mmsghdr; BATCH]) = unsafe { zeroed() };
        let slots = headers.iter_mut().zip(&mut vectors).zip(&mut controls).zip(self.0.chunks_mut(MAX_FRAME));
        for (((header, vector), control), buffer) in slots {
            *vector = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
            (header.msg_hdr.msg_iov, header.msg_hdr.msg_iovlen) = (vector, 1);
            header.msg_hdr.msg_controllen = size_of_val(control) as _;
            header.msg_hdr.msg_control = control.as_mut_ptr().cast();
        }
        // SAFETY: every header points at buffers of the stated sizes, which outlive the call.
        let count = unsafe {
            libc::recvmmsg(socket.0.as_raw_fd(), headers.as_mut_ptr(), BATCH as u32, 0, std::ptr::null_mut())
        };
        // An error is an empty socket, or the one-off report that the port went down.
        let filled = headers.iter().zip(self.0.chunks(MAX_FRAME)).take(usize::try_from(count).unwrap_or(0));
        let now = SystemTime::now();
        let frames = filled.map(|(header, buffer)| {
            let mut frame = buffer[..header.msg_len as usize].to_vec();
            // SAFETY: the kernel has just filled in this header, and `controls` is still alive.
            let (stamp, tag) = unsafe { read_controls(&header.msg_hdr) };
            // The kernel takes a VLAN tag out of the frame, and the far node needs it back.
            if let Some(tag) = tag.filter(|_| frame.len() >= 12) {
                frame.splice(12..12, tag);
            }
            // The stamp is by the wall clock, and a minute is that clock being set.
            let age = stamp.and_then(|stamp| now.duration_since(stamp).ok()).filter(|age| age.as_secs() < 60);
            (frame, age.unwrap_or_default())
        });
        frames.collect()
    }
}

/// A frame's time of arrival and VLAN tag.
///
/// # Safety
///
/// `recvmmsg` must have filled in `header`, and its control buffer must be alive.
unsafe fn read_controls(header: &libc::msghdr) -> (Option<SystemTime>, Option<[u8; 4]>) {
    let (mut stamp, mut tag) = (None, None);
    // SAFETY: the CMSG functions stay within the control buffer, and each message holds the type it names.
    unsafe {
        let mut next = libc::CMSG_FIRSTHDR(header);
        while let Some(message) = next.as_ref() {
            let data = libc::CMSG_DATA(next);
            match (message.cmsg_level, message.cmsg_type) {
                (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS) => {
                    let time = data.cast::<libc::timespec>().read_unaligned();
                    stamp = SystemTime::UNIX_EPOCH
                        .checked_add(Duration::new(time.tv_sec as u64, time.tv_nsec as u32));
                }
                (libc::SOL_PACKET, libc::PACKET_AUXDATA) => {
                    let extra = data.cast::<libc::tpacket_auxdata>().read_unaligned();
                    let bits = u32::from(extra.tp_vlan_tpid) << 16 | u32::from(extra.tp_vlan_tci);
                    tag = (extra.tp_status & libc::TP_STATUS_VLAN_VALID != 0).then(|| bits.to_be_bytes());
                }
                _ => {}
            }
            next = libc::CMSG_NXTHDR(header, next);
        }
    }
    (stamp, tag)
}
