//! Follows the configured interfaces as they come, change and go.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, OwnedFd};

use meshbed_protocols::{Interface, InterfaceId};
use nix::sys::signal::Signal;
use tokio::io::unix::AsyncFd;
use tokio::signal::unix;

use crate::linux::link::{self, Link};
use crate::linux::netlink::{Connection, messages};
use crate::timer;

/// Tells a daemon that was started with `--large-lab` to read its interfaces. It is ignored by default.
pub const INTERFACE_CHANGE: Signal = Signal::SIGURG;

pub(crate) enum Change {
    /// It is new, or its addresses or MTU changed.
    Up(Interface),
    Down(InterfaceId),
}

/// What says that interfaces may have changed.
enum Source {
    Notifications(Connection, AsyncFd<OwnedFd>),
    Signal(unix::Signal),
}

pub(crate) struct Interfaces {
    kernel: Connection,
    source: Source,
    patterns: Vec<String>,
    usable: BTreeMap<InterfaceId, Interface>,
    /// These went down since the last refresh, even if they are up again by now.
    bounced: BTreeSet<InterfaceId>,
}

impl Interfaces {
    pub(crate) fn watch(patterns: Vec<String>, by_signal: bool) -> std::io::Result<Self> {
        let source = if by_signal {
            Source::Signal(unix::signal((INTERFACE_CHANGE as i32).into())?)
        } else {
            let connection = Connection::subscribe(
                libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR,
            )?;
            let readiness = timer::watch(connection.as_fd().try_clone_to_owned()?)?;
            Source::Notifications(connection, readiness)
        };
        Ok(Self {
            kernel: Connection::open()?,
            source,
            patterns,
            usable: BTreeMap::new(),
            bounced: BTreeSet::new(),
        })
    }

    /// If so, it does not see an interface go down and come back between two refreshes.
    pub(crate) fn is_notified_by_signal(&self) -> bool {
        matches!(self.source, Source::Signal(_))
    }

    pub(crate) fn get(&self, id: InterfaceId) -> Option<&Interface> {
        self.usable.get(&id)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Interface> {
        self.usable.values()
    }

    /// Waits until a refresh may find something new.
    pub(crate) async fn changed(&mut self) {
        match &mut self.source {
            Source::Signal(signal) => drop(signal.recv().await),
            Source::Notifications(_, readiness) => {
                drop(readiness.readable().await.map(|mut ready| ready.clear_ready()))
            }
        }
    }

    fn read_notifications(&mut self) -> io::Result<()> {
        let Source::Notifications(connection, _) = &mut self.source else { return Ok(()) };
        loop {
            let links = match connection.receive() {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => continue,
                datagram => messages(datagram?).filter(|&(kind, ..)| kind == libc::RTM_NEWLINK),
            };
            let down = links.filter_map(|(.., body)| Link::parse(body)).filter(|link| !link.is_running);
            self.bounced.extend(down.map(|link| InterfaceId(link.index)));
        }
    }

    /// Reads the interfaces afresh, which stays right even if notifications were dropped.
    pub(crate) fn refresh(&mut self) -> io::Result<Vec<Change>> {
        self.read_notifications()?;
        let (links, addresses) = (link::links(&mut self.kernel)?, link::addresses(&mut self.kernel)?);
        let now = links.iter().filter_map(|link| self.describe(link, &addresses));
        let now: BTreeMap<_, _> = now.map(|interface| (interface.id, interface)).collect();

        let bounced = std::mem::take(&mut self.bounced);
        let gone = self.usable.extract_if(.., |id, _| bounced.contains(id) || !now.contains_key(id));
        let mut changes: Vec<_> = gone.map(|(id, _)| Change::Down(id)).collect();
        changes.extend(
            now.values().filter(|&new| self.usable.get(&new.id) != Some(new)).cloned().map(Change::Up),
        );
        self.usable = now;
        Ok(changes)
    }

    /// `None` unless it is ours, has a carrier, and has a link-local address to speak from.
    fn describe(&self, link: &Link, addresses: &[(u32, IpAddr)]) -> Option<Interface> {
        let is_ours = link.name != crate::data_plane::DEVICE
            && self.patterns.iter().any(|pattern| matches(pattern, &link.name));
        if !is_ours || !link.is_running {
            return None;
        }
        let (mut link_local, mut ipv4) = (None, None);
        for &(_, address) in addresses.iter().filter(|&&(index, _)| index == link.index) {
            match address {
                IpAddr::V4(address) => ipv4 = ipv4.or(Some(address)),
                IpAddr::V6(address) if address.is_unicast_link_local() => {
                    link_local = link_local.or(Some(address))
                }
                IpAddr::V6(_) => {}
            }
        }
        let (id, name, mtu) = (InterfaceId(link.index), link.name.clone(), link.mtu as usize);
        Some(Interface { id, name, mtu, link_local: link_local?, ipv4 })
    }

    /// A misspelt name looks just like an interface that is yet to come, so say what we wait for.
    pub(crate) fn warn_about_absent(&self) {
        for pattern in &self.patterns {
            if !self.usable.values().any(|interface| matches(pattern, &interface.name)) {
                tracing::warn!(
                    "waiting for `{pattern}` to exist, have a carrier and have an IPv6 link-local address"
                );
            }
        }
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
}
