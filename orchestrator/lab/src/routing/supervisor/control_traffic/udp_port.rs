//! Counting what a node sends to one UDP port.

use std::sync::Arc;

use libc::{BPF_B, BPF_H, BPF_IND, BPF_JSET, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET};
use socket2::{SockFilter, Type};

use super::bpf::{Code, assemble, branch, if_equal, load, load_ancillary, reject, statement};
use super::classify::{IPV4, IPV6};
use super::{Counter, listen};
use crate::node::Namespace;

/// Enough of a packet to hold its length.
const HEAD: u32 = 6;

/// Classic BPF that passes the start of an outgoing IP packet to UDP `port`.
fn filter(port: u16) -> Vec<SockFilter> {
    let if_udp = |at, body| [load(BPF_B, at), if_equal(libc::IPPROTO_UDP.cast_unsigned(), body)].concat();
    let if_to_port = |load_port: Code| [load_port, if_equal(port.into(), statement(BPF_RET, HEAD))].concat();
    let behind_options = [statement(BPF_LDX | BPF_B | BPF_MSH, 0), statement(BPF_LD | BPF_H | BPF_IND, 2)];
    // A later fragment has no UDP header.
    let ipv4 =
        [load(BPF_H, 6), branch(BPF_JSET, 0x1fff, false, if_to_port(behind_options.concat()))].concat();
    let if_ethertype =
        |kind: u16, body| [load_ancillary(libc::SKF_AD_PROTOCOL), if_equal(kind.into(), body)].concat();
    let either =
        [if_ethertype(IPV6, if_udp(6, if_to_port(load(BPF_H, 42)))), if_ethertype(IPV4, if_udp(9, ipv4))];
    let outgoing = if_equal(libc::PACKET_OUTGOING.into(), either.concat());
    assemble([load_ancillary(libc::SKF_AD_PKTTYPE), outgoing, reject()].concat())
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
