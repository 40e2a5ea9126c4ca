//! The `builtin` engine: one thread that carries impaired links' frames through their models.
//!
//! It uses packet sockets on veth ports, not TAP devices, which an unprivileged user often cannot open.

mod relay;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use anyhow::{Context, anyhow};
use meshbed_model::{Impairment, LinkId};
use nix::sys::eventfd::{EfdFlags, EventFd};

use self::relay::Relay;
use super::socket::PacketSocket;
use super::{Health, Port};

pub(super) struct Engine {
    commands: mpsc::Sender<Command>,
    shared: Arc<Shared>,
    thread: JoinHandle<anyhow::Result<Health>>,
}

struct Shared {
    /// Is written when a command has been sent.
    waker: EventFd,
    /// For what enters by each port.
    totals: Vec<Totals<AtomicU64>>,
}

enum Command {
    Attach { port: Port, socket: PacketSocket, seed: u64, settings: Impairment, open: bool },
    Set { port: Port, settings: Impairment, open: bool },
    Stop,
}

/// The frames of one direction of a link.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals<T = u64> {
    pub offered: T,
    pub lost: T,
    pub delivered: T,
    /// The sum of the time that the delivered ones really took.
    pub delay_us: T,
}

impl Engine {
    /// Starts the thread, in the caller's network namespace.
    pub(super) fn start(links: usize) -> anyhow::Result<Self> {
        let waker = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let shared = Arc::new(Shared { waker, totals: (0..2 * links).map(|_| Totals::default()).collect() });
        let (commands, inbox) = mpsc::channel();
        let relay = Relay::new(Arc::clone(&shared), inbox)?;
        let thread = std::thread::Builder::new().name("link-engine".into()).spawn(|| relay.run())?;
        Ok(Self { commands, shared, thread })
    }

    pub(super) fn attach(
        &self,
        link: LinkId,
        seeds: [u64; 2],
        settings: [Impairment; 2],
        open: bool,
    ) -> anyhow::Result<()> {
        Port::both(link).into_iter().try_for_each(|port| {
            let (socket, side) = (PacketSocket::open(port.index())?, port.side());
            self.send(Command::Attach { port, socket, seed: seeds[side], settings: settings[side], open })
        })
    }

    pub(super) fn set(&self, link: LinkId, settings: [Impairment; 2], open: bool) -> anyhow::Result<()> {
        Port::both(link)
            .into_iter()
            .try_for_each(|port| self.send(Command::Set { port, settings: settings[port.side()], open }))
    }

    fn send(&self, command: Command) -> anyhow::Result<()> {
        self.commands.send(command).ok().context("the link engine has stopped")?;
        Ok(self.shared.waker.write(1).map(drop)?)
    }

    pub(super) fn totals(&self, port: Port) -> Totals {
        let Totals { offered, lost, delivered, delay_us } = &self.shared.totals[port.0];
        let [lost, delivered, delay_us, offered] =
            [lost, delivered, delay_us, offered].map(|n| n.load(Ordering::Relaxed));
        Totals { offered, lost, delivered, delay_us }
    }

    pub(super) fn is_alive(&self) -> bool {
        !self.thread.is_finished()
    }

    pub(super) fn stop(self) -> anyhow::Result<Health> {
        // If it has stopped already, joining says why.
        self.send(Command::Stop).ok();
        self.thread.join().unwrap_or_else(|_| Err(anyhow!("it panicked"))).context("the link engine failed")
    }
}
