//! The pings that check, at the end of a run, what the routes say.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use meshbed_model::Plan;
use meshbed_record::{Ping, PingResult, Probe};

use super::pacing::{Carrier, send_all};
use crate::node::Namespace;

struct Pinger {
    socket: UdpSocket,
    request: [u8; 8],
    destination: SocketAddr,
    /// `None` if it has no address to send from.
    source: Option<IpAddr>,
}

impl Pinger {
    fn new(plan: &Plan, namespaces: &[Namespace], Ping { probe, is_routed }: Ping) -> anyhow::Result<Self> {
        let Probe { from, to, family, .. } = probe;
        let [own, destination] = [from, to].map(|node| SocketAddr::new(plan.nodes[node].address(family), 0));
        let (mut socket, request) = namespaces[from].echo_socket(family)?;
        let mut has_source = is_routed && socket.connect(&destination.into()).is_ok();
        if !has_source {
            // Its routes may be for its own address alone. A socket that failed to connect cannot be bound.
            (socket, _) = namespaces[from].echo_socket(family)?;
            has_source = socket.bind(&own.into()).is_ok();
        }
        let socket = UdpSocket::from(socket);
        let source = has_source.then(|| socket.local_addr()).transpose()?.map(|address| address.ip());
        Ok(Self { socket, request, destination, source })
    }
}

impl Carrier for Vec<Pinger> {
    fn send(&mut self, probe: usize) -> bool {
        let Pinger { socket, request, destination, source } = &self[probe];
        source.is_some() && socket.send_to(request, destination).is_ok()
    }

    fn arrivals(&mut self) -> Vec<usize> {
        (0..self.len()).filter(|&probe| self[probe].socket.recv(&mut [0; 8]).is_ok()).collect()
    }
}

/// Sends the pings, with a mean time of at least `gap` between two packets.
pub(crate) async fn check_with_pings(
    plan: &Plan,
    namespaces: &[Namespace],
    (pings, gap): (Vec<Ping>, Duration),
) -> anyhow::Result<Vec<PingResult>> {
    let mut pingers: Vec<_> =
        pings.iter().map(|&ping| Pinger::new(plan, namespaces, ping)).collect::<Result<_, _>>()?;
    let outcomes = send_all(pings.iter().map(|ping| ping.probe).collect(), gap, &mut pingers).await;
    let results = pings.into_iter().zip(pingers).zip(outcomes);
    Ok(results
        .map(|((ping, Pinger { source, .. }), (.., answered))| PingResult { ping, source, answered })
        .collect())
}
