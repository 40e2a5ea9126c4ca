//! Counting a foreign daemon's control traffic from outside, since it cannot be asked.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use meshbed_daemon::linux::packet_socket;
use socket2::{SockFilter, Type};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use crate::node::Namespace;

/// Enough of a packet to hold its length.
const HEAD: u32 = 6;

/// The bytes that a node has sent to a UDP port since this was made, with their IP and UDP headers.
pub(super) struct ControlTrafficCounter {
    bytes: Arc<AtomicU64>,
    _counting: JoinSet<()>,
}

/// Classic BPF that passes the start of an outgoing IP packet to UDP `port`.
fn filter(port: u16) -> [SockFilter; 18] {
    use libc::{
        BPF_ABS, BPF_B, BPF_H, BPF_IND, BPF_JA, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET,
    };
    let plain = |code: u32, value: u32| SockFilter::new(code as u16, 0, 0, value);
    let jump = |test: u32, value: u32, yes, no| SockFilter::new((BPF_JMP | test) as u16, yes, no, value);
    let ancillary = |what: i32| plain(BPF_LD | BPF_ABS, (libc::SKF_AD_OFF + what).cast_unsigned());
    let udp = libc::IPPROTO_UDP.cast_unsigned();
    [
        ancillary(libc::SKF_AD_PKTTYPE),
        jump(BPF_JEQ, libc::PACKET_OUTGOING.into(), 0, 15),
        ancillary(libc::SKF_AD_PROTOCOL),
        jump(BPF_JEQ, libc::ETH_P_IPV6.cast_unsigned(), 0, 4),
        plain(BPF_LD | BPF_B | BPF_ABS, 6),
        jump(BPF_JEQ, udp, 0, 11),
        plain(BPF_LD | BPF_H | BPF_ABS, 42),
        plain(BPF_JMP | BPF_JA, 7),
        jump(BPF_JEQ, libc::ETH_P_IP.cast_unsigned(), 0, 8),
        plain(BPF_LD | BPF_B | BPF_ABS, 9),
        jump(BPF_JEQ, udp, 0, 6),
        // A later fragment has no UDP header.
        plain(BPF_LD | BPF_H | BPF_ABS, 6),
        jump(BPF_JSET, 0x1fff, 4, 0),
        plain(BPF_LDX | BPF_B | BPF_MSH, 0),
        plain(BPF_LD | BPF_H | BPF_IND, 2),
        jump(BPF_JEQ, port.into(), 0, 1),
        plain(BPF_RET, HEAD),
        plain(BPF_RET, 0),
    ]
}

impl ControlTrafficCounter {
    pub(super) fn count(namespace: &Namespace, port: u16) -> anyhow::Result<Self> {
        let socket = namespace.within(|| -> io::Result<_> {
            let socket = packet_socket::open_on_all_interfaces(Type::DGRAM)?;
            socket.attach_filter(&filter(port))?;
            // Tokio has no type for a packet socket, and this one only needs `recv`.
            UdpSocket::from_std(socket.into())
        })?;
        let (bytes, mut counting) = (Arc::new(AtomicU64::new(0)), JoinSet::new());
        let total = Arc::clone(&bytes);
        counting.spawn(async move {
            // One octet more shows up a packet that came before the filter did.
            let mut head = [0; HEAD as usize + 1];
            while let Ok(read) = socket.recv(&mut head).await {
                let field = |at: usize| u64::from(u16::from_be_bytes([head[at], head[at + 1]]));
                let length = if head[0] >> 4 == 4 { field(2) } else { 40 + field(4) };
                total.fetch_add(if read == HEAD as usize { length } else { 0 }, Ordering::Relaxed);
            }
        });
        Ok(Self { bytes, _counting: counting })
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes.load(Ordering::Relaxed)
    }
}
