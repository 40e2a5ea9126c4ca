//! UDP probes from each node's own address to every other's. Each says which probe it is, and when it was sent.

use std::net::SocketAddr;
use std::time::Duration;

use meshbed_model::Plan;
use meshbed_record::{Probe, Round};
use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::time::Instant;

use super::pacing::{Carrier, send_all};
use crate::node::Namespace;

/// A probe that claims to have taken longer does not slow the rounds down any further.
const MAX_DELAY: Duration = Duration::from_secs(30);

pub(crate) struct Prober {
    /// By node and family.
    sockets: Vec<[Option<(UdpSocket, SocketAddr)>; 2]>,
    /// Time 0.
    origin: Instant,
    /// The present round, and when it began.
    probes: Vec<Probe>,
    began: Duration,
    /// The longest delay of those that arrived in this round, whenever they were sent.
    slowest: Duration,
}

impl Prober {
    /// Call this before any daemon can move a node's addresses.
    pub(crate) fn new(plan: &Plan, namespaces: &[Namespace], origin: Instant) -> anyhow::Result<Self> {
        let mut sockets = Vec::new();
        for (node, namespace) in plan.nodes.iter().zip(namespaces) {
            let mut own = [None, None];
            for &family in node.families {
                let socket = UdpSocket::from_std(namespace.udp_socket(node.address(family))?.into())?;
                own[family as usize] = Some(socket.local_addr().map(|address| (socket, address))?);
            }
            sockets.push(own);
        }
        Ok(Self { sockets, origin, probes: Vec::new(), began: Duration::ZERO, slowest: Duration::ZERO })
    }

    /// Gives each probe with the number of its packets that were sent, and whether one arrived.
    pub(crate) async fn probe(&mut self, Round { mut probes, gap }: Round) -> Vec<(Probe, u32, bool)> {
        // A detour or a full queue takes longer than the links alone would.
        let seen = 2 * std::mem::take(&mut self.slowest);
        probes.iter_mut().for_each(|probe| probe.patience = probe.patience.max(seen));
        (self.probes, self.began) = (probes.clone(), self.origin.elapsed());
        send_all(probes, gap, self).await
    }
}

impl Carrier for Prober {
    fn send(&mut self, number: usize) -> bool {
        let Probe { from, to, family, .. } = self.probes[number];
        let [Some((socket, _)), Some((_, destination))] =
            [from, to].map(|node| &self.sockets[node][family as usize])
        else {
            return false;
        };
        let mut payload = [0; Probe::SIZE];
        payload[..4].copy_from_slice(&(number as u32).to_be_bytes());
        payload[4..].copy_from_slice(&(self.origin.elapsed().as_nanos() as u64).to_be_bytes());
        SockRef::from(socket).send_to(&payload, &(*destination).into()).is_ok()
    }

    fn arrivals(&mut self) -> Vec<usize> {
        let (mut arrivals, mut payload) = (Vec::new(), [0; Probe::SIZE]);
        for (node, sockets) in self.sockets.iter().enumerate() {
            for (socket, _) in sockets.iter().flatten() {
                while let Ok(length) = socket.try_recv(&mut payload) {
                    let [a, b, c, d, sent @ ..] = payload;
                    let number = u32::from_be_bytes([a, b, c, d]) as usize;
                    let sent = Duration::from_nanos(u64::from_be_bytes(sent));
                    let Some(delay) =
                        self.origin.elapsed().checked_sub(sent).filter(|_| length == Probe::SIZE)
                    else {
                        continue;
                    };
                    let is_current =
                        sent >= self.began && self.probes.get(number).is_some_and(|probe| probe.to == node);
                    self.slowest = self.slowest.max(delay.min(MAX_DELAY));
                    arrivals.extend(is_current.then_some(number));
                }
            }
        }
        arrivals
    }
}
