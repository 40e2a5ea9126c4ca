//! TCP flows. The stream is a series of blocks, each starting with the time at which it was written.

use std::fs::File;
use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use nix::sched::{CloneFlags, setns};
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{sleep, sleep_until};

use super::{Job, Task};
use crate::node::Namespace;

const BLOCK: usize = 32 << 10;
const STAMP: usize = 8;
/// The pause before connecting again, while there is no route.
const RETRY: Duration = Duration::from_millis(100);

pub(super) fn prepare(task: Arc<Task>, [from, to]: [(&Namespace, IpAddr); 2]) -> anyhow::Result<Job> {
    let (listener, namespace, source) =
        (to.0.within(|| TcpListener::bind((to.1, 0)))?, from.0.file().try_clone()?, from.1);
    listener.set_nonblocking(true)?;
    Ok(Box::pin(async move {
        let (destination, listener) = (listener.local_addr()?, tokio::net::TcpListener::from_std(listener)?);
        sleep_until(task.origin + task.flow.start).await;
        tokio::select! {
            outcome = connect(&task, &namespace, source, destination) => Ok(outcome?),
            outcome = accept(&task, listener) => Ok(outcome?),
            () = task.halt.notified() => Ok(()),
            () = sleep_until(task.origin + task.flow.stop.unwrap_or_default()), if task.flow.stop.is_some() => Ok(()),
        }
    }))
}

/// Keeps a connection going, and makes a new one whenever that fails.
async fn connect(task: &Task, namespace: &File, source: IpAddr, destination: SocketAddr) -> io::Result<()> {
    loop {
        // This thread makes nothing but such sockets, so it need not go back.
        setns(namespace, CloneFlags::CLONE_NEWNET)?;
        let socket = if source.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.bind(SocketAddr::new(source, 0))?;
        // Otherwise megabytes would wait in the socket, to count as delay and to be sent after the stop.
        SockRef::from(&socket).set_tcp_notsent_lowat(BLOCK as u32 / 2)?;
        SockRef::from(&socket).set_linger(Some(Duration::ZERO))?;
        if let Ok(stream) = socket.connect(destination).await {
            write(task, stream).await.ok();
        }
        sleep(RETRY).await;
    }
}

async fn write(task: &Task, mut stream: TcpStream) -> io::Result<()> {
    let mut block = vec![0; BLOCK];
    loop {
        // A block is stamped when the socket starts to take it, not while it is still full.
        let taken = stream.async_io(tokio::io::Interest::WRITABLE, || {
            block[..STAMP].copy_from_slice(&(task.now().as_nanos() as u64).to_be_bytes());
            SockRef::from(&stream).send_with_flags(&block, libc::MSG_NOSIGNAL)
        });
        let taken = taken.await?;
        stream.write_all(&block[taken..]).await?;
    }
}

/// Reads the newest connection. The receiver may never hear that an older one has failed.
async fn accept(task: &Task, listener: tokio::net::TcpListener) -> io::Result<()> {
    let (mut stream, _) = listener.accept().await?;
    loop {
        (stream, _) = tokio::select! {
            newer = listener.accept() => newer?,
            _ = read(task, stream) => listener.accept().await?,
        };
    }
}

async fn read(task: &Task, mut stream: TcpStream) -> io::Result<()> {
    let (mut block, mut filled) = (vec![0; BLOCK], 0);
    loop {
        let count = stream.read(&mut block[filled..]).await?;
        if count == 0 {
            return Ok(());
        }
        let (now, mut meter) = (task.now(), task.meters.get(task.id));
        meter.read(now, count);
        if let Some(stamp) = block.first_chunk().filter(|_| filled < STAMP && filled + count >= STAMP) {
            meter.delay(now.saturating_sub(Duration::from_nanos(u64::from_be_bytes(*stamp))));
        }
        filled = (filled + count) % BLOCK;
    }
}
