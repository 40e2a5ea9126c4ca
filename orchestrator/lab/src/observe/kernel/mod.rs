//! Reading all that decides where a node's kernel sends packets.

mod route;
mod rule;

use std::collections::HashMap;
use std::io;

use meshbed_daemon::linux::netlink::{Connection, attribute, number};
use meshbed_daemon::linux::route::HEADER;
use meshbed_model::{Family, LinkId};
use meshbed_record::{LOCAL_TABLE, MAIN_TABLE, Rule};

use self::route::{HOP_HEADER, NexthopObject};
pub(crate) use self::route::{Hop, Route};

// From linux/rtnetlink.h and linux/netconf.h.
const RTM_GETNEXTHOP: u16 = 106;
const NETCONF_HEADER: usize = 4;
const NETCONFA_IFINDEX: u16 = 1;
const NETCONFA_FORWARDING: u16 = 2;
const NETCONFA_IFINDEX_ALL: u32 = u32::MAX;

/// A request's header that says nothing but the family.
fn header<const N: usize>(family: Family) -> [u8; N] {
    let family = if family == Family::V4 { libc::AF_INET } else { libc::AF_INET6 };
    std::array::from_fn(|at| if at == 0 { family as u8 } else { 0 })
}

/// The routes of every table, with the next hops of their nexthop objects.
pub(crate) fn routes(kernel: &mut Connection) -> io::Result<Vec<Route>> {
    let (mut routes, mut objects) = (Vec::new(), HashMap::new());
    for family in Family::BOTH {
        kernel
            .dump(libc::RTM_GETROUTE, &header::<HEADER>(family), |body| routes.extend(Route::parse(body)))?;
    }
    if routes.iter().any(|route| route.nexthop_id.is_some()) {
        kernel.dump(RTM_GETNEXTHOP, &[0; HOP_HEADER], |body| objects.extend(NexthopObject::parse(body)))?;
        routes.iter_mut().for_each(|route| route.resolve(&objects));
    }
    Ok(routes)
}

/// `links_of` gives the links on an interface, by its name.
pub(super) fn rules(
    kernel: &mut Connection,
    family: Family,
    links_of: impl Fn(&[u8]) -> Vec<LinkId>,
) -> io::Result<Vec<Rule>> {
    let mut rules = Vec::new();
    match kernel
        .dump(libc::RTM_GETRULE, &header::<HEADER>(family), |body| rules.extend(rule::parse(body, &links_of)))
    {
        // This kernel was built without policy routing.
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAFNOSUPPORT | libc::EOPNOTSUPP)) => {
            Ok(vec![Rule::lookup(0, LOCAL_TABLE), Rule::lookup(32_766, MAIN_TABLE)])
        }
        dumped => dumped.map(|()| rules),
    }
}

/// The indices of the interfaces whose packets are not forwarded.
pub(super) fn not_forwarding(kernel: &mut Connection, family: Family) -> io::Result<Vec<u32>> {
    let mut settings = HashMap::new();
    kernel.dump(libc::RTM_GETNETCONF, &header::<NETCONF_HEADER>(family), |body| {
        let get = |kind| attribute(body.get(NETCONF_HEADER..)?, kind).and_then(number);
        settings.extend(get(NETCONFA_IFINDEX).zip(get(NETCONFA_FORWARDING)));
    })?;
    // IPv6 has one switch for all.
    let deciding = |index: u32| if family == Family::V4 { index } else { NETCONFA_IFINDEX_ALL };
    Ok(settings.keys().copied().filter(|&index| settings.get(&deciding(index)) == Some(&0)).collect())
}
