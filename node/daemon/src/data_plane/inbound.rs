//! Policy rules that lead TCP for this host's own addresses through the TUN device first.
//!
//! The rule for the local table comes before all others, so it has to move down, as it does for VRFs. What
//! a killed daemon leaves is harmless: with the device gone, the extra table is empty.

use std::io;
use std::net::IpAddr;

use rtnetlink::packet_core::{NLM_F_CREATE, NLM_F_EXCL};
use rtnetlink::packet_route::route::{RouteAttribute, RouteHeader, RouteProtocol};
use rtnetlink::packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use rtnetlink::packet_route::{AddressFamily, IpProtocol};

use super::tun;
use crate::kernel_routes::diversion;
use crate::linux::netlink::{Connection, REPLACE, Request, attribute, number};
use crate::linux::route::{FRA_PRIORITY, HEADER};
use crate::linux::sysctl::{self, forwards, is_off};

const LOCAL_TABLE: u32 = 255;
const TABLE: u32 = 4243;
/// Where the rule for the local table moves to.
const LAST: u32 = 4;

fn rule(
    address: IpAddr,
    priority: u32,
    selector: Option<RuleAttribute>,
    target: RuleAttribute,
) -> RuleMessage {
    let mut rule = RuleMessage::default();
    rule.header.family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    rule.header.action =
        if matches!(target, RuleAttribute::Goto(_)) { RuleAction::Goto } else { RuleAction::ToTable };
    // Network managers delete the rules that they do not know, but for the kernel's.
    rule.attributes =
        vec![RuleAttribute::Priority(priority), RuleAttribute::Protocol(RouteProtocol::Kernel), target];
    rule.attributes.extend(selector);
    rule
}

/// The kernel's own rule, and those that stand in for it.
fn rules(address: IpAddr) -> (Vec<RuleMessage>, Vec<RuleMessage>) {
    use RuleAttribute::{Goto, Iifname, Table};
    let ours = vec![
        rule(address, LAST, None, Table(LOCAL_TABLE)),
        rule(address, 1, Some(Iifname("lo".into())), Goto(LAST)),
        rule(address, 2, Some(Iifname(tun::NAME.into())), Goto(LAST)),
        rule(address, 3, Some(RuleAttribute::IpProtocol(IpProtocol::Tcp)), Table(TABLE)),
    ];
    (vec![rule(address, 0, None, Table(LOCAL_TABLE))], ours)
}

/// Whether the local table is still looked at first. If someone else has moved it, they had a reason.
fn is_undisturbed(kernel: &mut Connection, address: IpAddr) -> io::Result<bool> {
    let (mut header, mut is_there) = ([0; HEADER], false);
    header[0] = if address.is_ipv4() { libc::AF_INET } else { libc::AF_INET6 } as u8;
    kernel.dump(libc::RTM_GETRULE, &header, |body| {
        let Some((header, rest)) = body.split_at_checked(HEADER) else { return };
        // A rule of priority 0 does not state it.
        let priority = attribute(rest, FRA_PRIORITY).and_then(number);
        is_there |= u32::from(header[4]) == LOCAL_TABLE && priority.is_none_or(|priority| priority == LAST);
    })?;
    Ok(is_there)
}

/// Adds before it removes, so that the local table is never without a rule.
fn swap(kernel: &mut Connection, old: Vec<RuleMessage>, new: Vec<RuleMessage>) -> io::Result<()> {
    let unless = |harmless| {
        move |error: io::Error| if error.raw_os_error() == Some(harmless) { Ok(()) } else { Err(error) }
    };
    for rule in new {
        kernel
            .request(Request::new(libc::RTM_NEWRULE, NLM_F_CREATE | NLM_F_EXCL, &rule))
            .or_else(unless(libc::EEXIST))?;
    }
    for rule in old {
        kernel.request(Request::new(libc::RTM_DELRULE, 0, &rule)).or_else(unless(libc::ENOENT))?;
    }
    Ok(())
}

pub(super) fn divert(kernel: &mut Connection, address: IpAddr, device: u32) -> anyhow::Result<()> {
    anyhow::ensure!(forwards(address.is_ipv4()), "this host does not forward packets");
    anyhow::ensure!(is_undisturbed(kernel, address)?, "the rule for the local table has been moved");
    let mut route = diversion(address.into(), device);
    route.header.table = RouteHeader::RT_TABLE_UNSPEC;
    route.attributes.push(RouteAttribute::Table(TABLE));
    kernel.request(Request::new(libc::RTM_NEWROUTE, REPLACE, &route))?;
    let (kernels, ours) = rules(address);
    Ok(swap(kernel, kernels, ours)?)
}

pub(super) fn restore(kernel: &mut Connection, address: IpAddr) -> io::Result<()> {
    let (kernels, ours) = rules(address);
    swap(kernel, ours, kernels)
}

/// Keeps TCP's early demultiplexing off: the kernel will not forward a segment that it has matched to a socket.
pub(super) struct EarlyDemuxOff {
    was_on: bool,
}

impl EarlyDemuxOff {
    const SETTING: &str = "net.ipv4.tcp_early_demux";

    pub(super) fn start() -> anyhow::Result<Self> {
        // A container may not write it, and has it set from outside.
        let was_on = !is_off(Self::SETTING);
        was_on.then(|| sysctl::set(Self::SETTING, "0")).transpose()?;
        Ok(Self { was_on })
    }
}

impl Drop for EarlyDemuxOff {
    fn drop(&mut self) {
        self.was_on.then(|| sysctl::set(Self::SETTING, "1"));
    }
}
