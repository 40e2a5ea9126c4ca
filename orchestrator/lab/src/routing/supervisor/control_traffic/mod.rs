//! Counting a foreign daemon's control traffic from outside, since it cannot be asked.

mod any_protocol;
mod bpf;
mod classify;
mod prefilter;
mod udp_port;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use meshbed_daemon::linux::packet_socket;
use socket2::{SockFilter, Type};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use crate::links::socket::enlarge_buffer;
use crate::node::Namespace;

/// Counts the control packets that a node sends from now on, with their IP headers.
#[derive(Default)]
pub(super) struct Counter {
    tally: Arc<Tally>,
    counting: JoinSet<()>,
}

#[derive(Default)]
struct Tally {
    bytes: AtomicU64,
    /// Why the count was given up, as words that follow the node's name.
    withheld: OnceLock<String>,
}

impl Counter {
    /// The bytes so far, or why they are not known.
    pub(super) fn bytes(&self) -> Result<u64, &str> {
        match self.tally.withheld.get() {
            None => Ok(self.tally.bytes.load(Ordering::Relaxed)),
            Some(reason) => Err(reason),
        }
    }
}

impl Tally {
    fn add(&self, bytes: usize) {
        self.bytes.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

/// A packet socket on all of a node's interfaces. Tokio has no type for one, and this one has what is needed.
fn listen(namespace: &Namespace, kind: Type, filter: &[SockFilter]) -> anyhow::Result<UdpSocket> {
    namespace.within(|| {
        let socket = packet_socket::open_on_all_interfaces(kind)?;
        socket.attach_filter(filter)?;
        enlarge_buffer(&socket)?;
        UdpSocket::from_std(socket.into())
    })
}
