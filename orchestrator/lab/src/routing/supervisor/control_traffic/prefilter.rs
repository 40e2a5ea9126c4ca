//! The kernel's filter for a daemon of any protocol. It drops the bulk of what [`Classifier`] would find to be
//! data, so that a flow of any rate wakes nobody.

use std::net::IpAddr;

use libc::{
    BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_IND, BPF_JGE, BPF_JSET, BPF_LD, BPF_LDX, BPF_MSH, BPF_RSH, BPF_W,
};
use socket2::SockFilter;

use super::bpf::{
    Code, accept, accept_any_of, assemble, branch, if_between, if_equal, load, load_ancillary, reject, skip,
    statement, unless_equal,
};
use super::classify::{
    Classifier, ETHERNET_HEADER, ICMPV6, IPV4, IPV6, NETWORK_CONTROL, ROUTING_PROTOCOLS, RPL, TCP, UDP,
};

/// Where the IP header starts.
const IP: u32 = ETHERNET_HEADER as u32;

/// `links` and `ignored` are sorted interface indices. All that leaves by any other interface is passed.
pub(super) fn prefilter(classifier: &Classifier, links: &[u32], ignored: &[u32]) -> Vec<SockFilter> {
    let runs = |indices: &[u32]| -> Vec<(u32, u32)> {
        indices.chunk_by(|a, b| a + 1 == *b).map(|run| (run[0], run[run.len() - 1])).collect()
    };
    let ignored = runs(ignored).into_iter().flat_map(|(first, last)| if_between(first, last, reject()));
    let unless_a_link = runs(links)
        .into_iter()
        .fold(accept(), |rest, (first, last)| [if_between(first, last, skip(&rest)), rest].concat());
    let mac = |number: u16| 0x02_0000 | u32::from(number);
    let steps = [
        load_ancillary(libc::SKF_AD_PKTTYPE),
        unless_equal(libc::PACKET_OUTGOING.into(), reject()),
        load_ancillary(libc::SKF_AD_IFINDEX),
        ignored.collect(),
        unless_a_link,
        // Bridged for another node.
        load(BPF_W, 6),
        statement(BPF_ALU | BPF_RSH, 8),
        if_between(mac(1), mac(classifier.nodes), unless_equal(mac(classifier.own), reject())),
        // Multicast or broadcast.
        load(BPF_B, 0),
        branch(BPF_JSET, 1, true, accept()),
        load(BPF_H, 12),
        if_equal(IPV4.into(), unicast(classifier, 0, [IP + 12, IP + 16], ipv4_exceptions(classifier))),
        if_equal(IPV6.into(), unicast(classifier, 1, [IP + 8, IP + 24], ipv6_exceptions(classifier))),
        accept(),
    ];
    assemble(steps.concat())
}

/// Drops what another node sent, and but for the `exceptions` what is from this node or to any.
fn unicast(
    classifier: &Classifier,
    family: usize,
    [source, destination]: [u32; 2],
    exceptions: Code,
) -> Code {
    let range = &classifier.addresses[family];
    let if_a_node = |offset, body| if_address_between(offset, *range.start(), *range.end(), body);
    let own = words(classifier.own_addresses[family]).pop().unwrap_or_default();
    let to_a_node = [if_a_node(destination, skip(&accept())), accept()].concat();
    [
        if_a_node(source, [unless_equal(own, reject()), skip(&to_a_node)].concat()),
        to_a_node,
        exceptions,
        reject(),
    ]
    .concat()
}

/// `first` and `last` differ only in their last word. `body` starts with that of the address loaded.
fn if_address_between(offset: u32, first: IpAddr, last: IpAddr, body: Code) -> Code {
    let bounds = words(first).into_iter().zip(words(last)).enumerate();
    bounds.rev().fold(body, |body, (index, (first, last))| {
        [load(BPF_W, offset + 4 * index as u32), if_between(first, last, body)].concat()
    })
}

fn words(address: IpAddr) -> Vec<u32> {
    match address {
        IpAddr::V4(address) => vec![address.to_bits()],
        IpAddr::V6(address) => [96, 64, 32, 0].map(|shift| (address.to_bits() >> shift) as u32).into(),
    }
}

fn ipv4_exceptions(classifier: &Classifier) -> Code {
    [
        load(BPF_B, IP + 1),
        branch(BPF_JGE, NETWORK_CONTROL.into(), true, accept()),
        load(BPF_B, IP + 9),
        accept_any_of(ROUTING_PROTOCOLS.map(u32::from)),
        unless_equal(TCP.into(), unless_equal(UDP.into(), reject())),
        // A later fragment has no ports.
        load(BPF_H, IP + 6),
        branch(BPF_JSET, 0x1fff, true, reject()),
        statement(BPF_LDX | BPF_B | BPF_MSH, IP),
        known_ports(classifier),
    ]
    .concat()
}

fn ipv6_exceptions(classifier: &Classifier) -> Code {
    [
        load(BPF_H, IP),
        statement(BPF_ALU | BPF_AND, 0x0ff0),
        branch(BPF_JGE, u32::from(NETWORK_CONTROL) << 4, true, accept()),
        statement(BPF_LDX | libc::BPF_IMM, 40),
        load(BPF_B, IP + 6),
        // Hop-by-hop or destination options, which flows do not have.
        accept_any_of([0, 60]),
        // A fragment header.
        if_equal(
            44,
            [
                load(BPF_B, IP + 40),
                accept_any_of(ROUTING_PROTOCOLS.map(u32::from)),
                load(BPF_H, IP + 42),
                branch(BPF_JSET, 0xfff8, true, reject()),
                statement(BPF_LDX | libc::BPF_IMM, 48),
                load(BPF_B, IP + 40),
            ]
            .concat(),
        ),
        accept_any_of(ROUTING_PROTOCOLS.map(u32::from)),
        if_equal(
            ICMPV6.into(),
            [statement(BPF_LD | BPF_B | BPF_IND, IP), accept_any_of([RPL.into()]), reject()].concat(),
        ),
        unless_equal(TCP.into(), unless_equal(UDP.into(), reject())),
        known_ports(classifier),
    ]
    .concat()
}

/// The X register holds the length of the IP headers.
fn known_ports(classifier: &Classifier) -> Code {
    let at = |offset| {
        let ports = classifier.ports.iter().map(|&port| port.into());
        [statement(BPF_LD | BPF_H | BPF_IND, offset), accept_any_of(ports)].concat()
    };
    [at(IP), at(IP + 2)].concat()
}
