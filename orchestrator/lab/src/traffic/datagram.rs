//! UDP and ping flows. Each payload starts with its number and the time at which it was sent.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use meshbed_model::{Flow, Traffic};
use socket2::{SockAddr, Socket};
use tokio::net::UdpSocket;
use tokio::time::sleep_until;

use super::{Job, Task};
use crate::node::Namespace;

pub(super) fn prepare(
    task: Arc<Task>,
    [from, to]: [(&Namespace, IpAddr); 2],
    seed: u64,
) -> anyhow::Result<Job> {
    let (sender, receiver, destination, header) = if matches!(task.flow.traffic, Traffic::Ping { .. }) {
        let (socket, header) = from.0.echo_socket(task.flow.family)?;
        socket.bind(&SocketAddr::new(from.1, 0).into())?;
        (socket.try_clone()?, socket, SocketAddr::new(to.1, 0).into(), header.to_vec())
    } else {
        let receiver = to.0.udp_socket(to.1)?;
        let destination = receiver.local_addr()?;
        (from.0.udp_socket(from.1)?, receiver, destination, Vec::new())
    };
    Ok(Box::pin(async move {
        let receiving =
            tokio::spawn(receive(Arc::clone(&task), UdpSocket::from_std(receiver.into())?, header.len()));
        tokio::select! {
            () = send(&task, &sender, &destination, header, seed) => {}
            () = task.halt.notified() => {}
        }
        Ok(receiving.await??)
    }))
}

async fn send(task: &Task, socket: &Socket, destination: &SockAddr, mut packet: Vec<u8>, seed: u64) {
    let header = packet.len();
    packet.resize(header + task.flow.traffic.size().unwrap_or(0), 0);
    for due in meshbed_medium::send_times(&task.flow, seed) {
        if due > task.now() {
            sleep_until(task.origin + due).await;
        }
        tokio::task::consume_budget().await;
        let now = task.now();
        task.lag.send_if_modified(|lag| {
            *lag = now.saturating_sub(due).max(*lag);
            false
        });
        let number = task.meters.get(task.id).send(now);
        let stamp = [number, now.as_nanos() as u64].map(u64::to_be_bytes);
        packet[header..][..Flow::STAMP].copy_from_slice(stamp.as_flattened());
        // With no route, the packet is lost like any other.
        socket.send_to(&packet, destination).ok();
    }
}

async fn receive(task: Arc<Task>, socket: UdpSocket, header: usize) -> std::io::Result<()> {
    let mut start = vec![0; header + Flow::STAMP];
    loop {
        // The rest of the datagram is padding, and is cut off.
        let length = socket.recv(&mut start).await?;
        if let Some(([number, sent], _)) = start.get(header..length).map(<[u8]>::as_chunks) {
            let (now, sent) = (task.now(), Duration::from_nanos(u64::from_be_bytes(*sent)));
            task.meters.get(task.id).arrive(now, u64::from_be_bytes(*number), sent);
        }
    }
}
