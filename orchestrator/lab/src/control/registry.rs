//! Finding a running lab by its name.
//!
//! A lab listens on an abstract Unix socket. It has no file, so it cannot be left behind, and the kernel
//! tells whoever connects which process is listening.

use std::io::{self, Read};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};

use anyhow::Context;
use meshbed_model::slug;
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::geteuid;

use super::{Control, server};
use crate::sandbox::Sandbox;

/// A lab's claim to a name.
pub struct Registration {
    name: String,
    listener: UnixListener,
}

fn prefix(owner: u32) -> String {
    format!("meshbed/{owner}/")
}

impl Registration {
    /// Claims `name`, or the first of `name-2`, `name-3`, ... that none of this user's labs has.
    pub fn claim(sandbox: &Sandbox, name: &str) -> anyhow::Result<Self> {
        let (wanted, mut number) = (slug(name), 1);
        loop {
            let name = if number == 1 { wanted.clone() } else { format!("{wanted}-{number}") };
            match UnixListener::bind_addr(&SocketAddr::from_abstract_name(prefix(sandbox.owner) + &name)?) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => number += 1,
                bound => {
                    return Ok(Self { name, listener: bound.context("cannot register the lab's name")? });
                }
            }
        }
    }

    /// The name by which `meshbed exec` finds the lab.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Tells everyone who waits, and everyone who asks later, that the lab is built.
    pub(crate) fn announce(self, control: Control) -> io::Result<()> {
        self.listener.set_nonblocking(true)?;
        let listener = tokio::net::UnixListener::from_std(self.listener)?;
        tokio::spawn(server::serve(listener, control));
        Ok(())
    }
}

/// A connection to this user's lab of that name once it is built, and the process that runs it.
pub(crate) fn connect(name: &str) -> Option<(UnixStream, i32)> {
    let owner = geteuid().as_raw();
    let connect =
        |name: &str| UnixStream::connect_addr(&SocketAddr::from_abstract_name(prefix(owner) + name)?);
    let mut stream = connect(name).or_else(|_| connect(&slug(name))).ok()?;
    // Anyone can take any abstract name.
    let peer = getsockopt(&stream, sockopt::PeerCredentials).ok().filter(|peer| peer.uid() == owner)?;
    stream.read_exact(&mut [0]).ok().map(|()| (stream, peer.pid()))
}

/// The names of this user's labs.
pub(crate) fn names() -> Vec<String> {
    let prefix = format!(" @{}", prefix(geteuid().as_raw()));
    let sockets = std::fs::read("/proc/net/unix").unwrap_or_default();
    let sockets = String::from_utf8_lossy(&sockets);
    let mut names: Vec<_> =
        sockets.lines().filter_map(|line| Some(line.split_once(&prefix)?.1.to_owned())).collect();
    names.sort();
    names.dedup();
    names
}
