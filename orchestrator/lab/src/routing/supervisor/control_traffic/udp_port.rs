//! Counting what a node sends to one UDP port.

use std::sync::Arc;

use socket2::{SockFilter, Type};

use super::{Counter, listen};
use crate::node::Namespace;

/// Enough of a packet to hold its length.
const HEAD: u32 = 6;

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

impl Counter {
    pub(in crate::routing) fn of_udp_port(namespace: &Namespace, port: u16) -> anyhow::Result<Self> {
        let (socket, mut counter) = (listen(namespace, Type::DGRAM, &filter(port))?, Self::default());
        let tally = Arc::clone(&counter.tally);
        counter.counting.spawn(async move {
            // One octet more shows up a packet that came before the filter did.
            let mut head = [0; HEAD as usize + 1];
            while let Ok(read) = socket.recv(&mut head).await {
                let field = |at: usize| usize::from(u16::from_be_bytes([head[at], head[at + 1]]));
                let length = if head[0] >> 4 == 4 { field(2) } else { 40 + field(4) };
                tally.add(if read == HEAD as usize { length } else { 0 });
            }
        });
        Ok(counter)
    }
}
