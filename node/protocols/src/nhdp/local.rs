//! The Local Information Base of one address family (RFC 6130 section 6, RFC 7181 section 7).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use crate::InterfaceId;
use crate::ip::{is_host, is_routable};

/// O_HOLD_TIME. It serves as I_HOLD_TIME too, for which any time will do.
const HOLD_TIME: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub(crate) struct Local {
    /// `None` while the router has no address in this family.
    pub originator: Option<IpAddr>,
    /// The address of each MANET interface. One that has none borrows the originator address.
    pub interfaces: BTreeMap<InterfaceId, IpAddr>,
    /// The Local Attached Network Set.
    pub attached: Vec<IpNet>,
    /// The router's own address, on no MANET interface.
    pub announced: Option<IpAddr>,
    /// The Removed Interface Address Set and the Originator Set.
    removed: BTreeMap<IpAddr, Duration>,
    /// Each address that is ours or lately was, once. Every message and route is checked against them.
    recent: Vec<IpAddr>,
}

impl Local {
    /// The first single address in `announce` names the router. The rest are attached networks.
    pub(crate) fn new(mut announce: Vec<IpNet>) -> Self {
        let own = announce.iter().copied().find(|net| is_host(net) && is_routable(net));
        announce.retain(|&net| Some(net) != own && is_routable(&net));
        announce.sort();
        announce.dedup();
        let announced = own.map(|net| net.addr());
        Self {
            originator: announced,
            announced,
            attached: announce,
            recent: announced.into_iter().collect(),
            ..Self::default()
        }
    }

    /// RFC 6130 section 9, and RFC 7181 section 17.1.
    pub(super) fn set_interfaces(
        &mut self,
        now: Duration,
        interfaces: &BTreeMap<InterfaceId, Option<IpAddr>>,
    ) {
        self.removed.extend(self.addresses().map(|address| (address, now + HOLD_TIME)).collect::<Vec<_>>());
        let assigned = || interfaces.values().flatten().copied();
        let kept = self.originator.filter(|&old| assigned().any(|address| address == old));
        self.originator = self.announced.or(kept).or_else(|| assigned().next());
        self.interfaces =
            interfaces.iter().filter_map(|(&id, own)| Some((id, own.or(self.originator)?))).collect();
        for address in self.addresses().collect::<Vec<_>>() {
            self.removed.remove(&address);
        }
        self.list_recent();
    }

    pub(super) fn expire(&mut self, now: Duration) {
        if self.removed.extract_if(.., |_, &mut until| until <= now).count() > 0 {
            self.list_recent();
        }
    }

    pub(crate) fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.originator.into_iter().chain(self.interfaces.values().copied())
    }

    fn list_recent(&mut self) {
        self.recent = self.addresses().chain(self.removed.keys().copied()).collect();
        self.recent.sort();
        self.recent.dedup();
    }

    /// RFC 7181 section 12.2.
    pub(crate) fn fully_owns(&self, net: IpNet) -> bool {
        (is_host(&net) && self.recent.contains(&net.addr())) || self.attached.contains(&net)
    }

    /// RFC 7181 section 12.2.
    pub(crate) fn partially_owns(&self, net: IpNet) -> bool {
        if is_host(&net) {
            return self.fully_owns(net);
        }
        self.recent.iter().any(|address| net.contains(address))
            || self.attached.iter().any(|attached| net.contains(attached))
    }
}
