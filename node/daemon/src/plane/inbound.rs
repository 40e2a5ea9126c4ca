//! Policy rules that lead TCP for this host's own addresses through the TUN device first.
//!
//! The rule for the local table comes before all others, so it has to move down, as it does for VRFs. What
//! a killed daemon leaves is harmless: with the device gone, the extra table is empty.

use std::net::IpAddr;

use rtnetlink::packet_route::route::{RouteAttribute, RouteHeader};
use rtnetlink::packet_route::rule::{RuleAction, RuleAttribute, RuleMessage};
use rtnetlink::packet_route::{AddressFamily, IpProtocol};

use super::tun;
use crate::kernel::diversion;
use crate::netlink::{Netlink, errno};

const LOCAL_TABLE: u32 = 255;
const TABLE: u32 = 4243;

fn rule(address: IpAddr, priority: u32, selector: Option<RuleAttribute>, table: u32) -> RuleMessage {
    let mut rule = RuleMessage::default();
    rule.header.family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    rule.header.action = RuleAction::ToTable;
    rule.attributes
        .extend([RuleAttribute::Priority(priority), RuleAttribute::Table(table)].into_iter().chain(selector));
    rule
}

/// The kernel's own rule, and those that stand in for it.
fn rules(address: IpAddr) -> (Vec<RuleMessage>, Vec<RuleMessage>) {
    let ours = vec![
        rule(address, 4, None, LOCAL_TABLE),
        rule(address, 1, Some(RuleAttribute::Iifname("lo".into())), LOCAL_TABLE),
        rule(address, 2, Some(RuleAttribute::Iifname(tun::NAME.into())), LOCAL_TABLE),
        rule(address, 3, Some(RuleAttribute::IpProtocol(IpProtocol::Tcp)), TABLE),
    ];
    (vec![rule(address, 0, None, LOCAL_TABLE)], ours)
}

/// Adds before it removes, so that the local table is never without a rule.
async fn swap(
    netlink: &Netlink,
    old: Vec<RuleMessage>,
    new: Vec<RuleMessage>,
) -> Result<(), rtnetlink::Error> {
    let unless = |harmless| move |error| if errno(&error) == Some(harmless) { Ok(()) } else { Err(error) };
    for rule in new {
        let mut request = netlink.handle.rule().add();
        *request.message_mut() = rule;
        request.execute().await.or_else(unless(libc::EEXIST))?;
    }
    for rule in old {
        netlink.handle.rule().del(rule).execute().await.or_else(unless(libc::ENOENT))?;
    }
    Ok(())
}

pub(super) async fn divert(netlink: &Netlink, address: IpAddr, device: u32) -> Result<(), rtnetlink::Error> {
    let mut route = diversion(address.into(), device);
    route.header.table = RouteHeader::RT_TABLE_UNSPEC;
    route.attributes.push(RouteAttribute::Table(TABLE));
    netlink.handle.route().add(route).replace().execute().await?;
    let (kernels, ours) = rules(address);
    swap(netlink, kernels, ours).await
}

pub(super) async fn restore(netlink: &Netlink, address: IpAddr) -> Result<(), rtnetlink::Error> {
    let (kernels, ours) = rules(address);
    swap(netlink, ours, kernels).await
}
