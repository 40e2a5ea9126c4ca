//! The medium's thread: it takes every radio's frames through the model of the air.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use meshbed_medium::{Air, Destination, Frame, Outcome};
use meshbed_model::{ChannelId, Plan, RadioId};
use nix::errno::Errno;
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::header::{Header, Mac};
use super::hwsim::{self, Hwsim, Ticket};
use crate::links::Health;
use crate::links::poller::{Poller, WAKER};
use crate::links::socket::{self, BATCH, Inbox, PacketSocket};

/// The token of hwsim's socket. Those of packet sockets are their radios' numbers.
const HWSIM: usize = usize::MAX / 2;
/// The model has several steps for each frame, and waking for all of them would only cost time.
const MIN_SLEEP: Duration = Duration::from_micros(50);
/// How many frames are read from one socket before the others get their turn.
const MAX_READ: usize = 16 * BATCH;
/// Bounds what a node that makes up addresses can have the medium remember.
const MAX_ADDRESSES: usize = 1 << 16;

pub(super) enum Device {
    Ethernet(PacketSocket),
    Wifi(hwsim::Address),
}

#[derive(Clone)]
pub(super) struct Payload(Arc<[u8]>, Ticket);

pub(super) struct Shared {
    air: Mutex<Air<Payload>>,
    /// The origin of the model's times.
    pub start: Instant,
    /// Is written when the air has been changed from outside, or `stopping` set.
    pub waker: EventFd,
    pub stopping: AtomicBool,
}

impl Shared {
    pub(super) fn new(plan: &Plan) -> nix::Result<Self> {
        let waker = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        Ok(Self { air: Air::new(plan).into(), start: Instant::now(), waker, stopping: false.into() })
    }

    pub(super) fn air(&self) -> MutexGuard<'_, Air<Payload>> {
        self.air.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Medium {
    plan: Arc<Plan>,
    shared: Arc<Shared>,
    devices: Vec<Device>,
    hwsim: Option<Hwsim>,
    wifi_radios: HashMap<hwsim::Address, RadioId>,
    /// It starts with the radios' own addresses, and learns those that nodes give them or bridge onto them.
    owners: HashMap<(ChannelId, Mac), RadioId>,
    inbox: Inbox,
    /// The frames that have been read, each with its time and its radio.
    offered: Vec<(Duration, RadioId, Frame<Payload>)>,
    health: Health,
}

impl Medium {
    pub(super) fn new(
        plan: Arc<Plan>,
        shared: Arc<Shared>,
        devices: Vec<Device>,
        hwsim: Option<Hwsim>,
    ) -> Self {
        let wifi_radios = devices.iter().enumerate().filter_map(|(radio, device)| match device {
            Device::Wifi(address) => Some((*address, radio)),
            Device::Ethernet(_) => None,
        });
        Self {
            wifi_radios: wifi_radios.collect(),
            owners: plan
                .radios
                .iter()
                .enumerate()
                .map(|(id, radio)| ((radio.channel, radio.mac()), id))
                .collect(),
            inbox: Inbox::new(),
            offered: Vec::new(),
            health: Health::new(),
            plan,
            shared,
            devices,
            hwsim,
        }
    }

    pub(super) fn run(mut self) -> anyhow::Result<Health> {
        crate::host::priority::raise(-20);
        let (mut poller, mut next) = (Poller::new(&self.shared.waker)?, None);
        self.hwsim.iter().try_for_each(|hwsim| poller.watch(hwsim, HWSIM))?;
        for (radio, device) in self.devices.iter().enumerate() {
            if let Device::Ethernet(socket) = device {
                poller.watch(socket, radio)?;
            }
        }
        while !self.shared.stopping.load(Ordering::Relaxed) {
            let (tokens, now) = (poller.wait(next)?, self.shared.start.elapsed());
            for token in tokens {
                match token {
                    WAKER => {}
                    HWSIM => self.read_wifi(now)?,
                    radio => self.read_ethernet(radio),
                }
            }
            // If this thread was kept waiting, the frames still contend as they would have.
            self.offered.sort_by_key(|&(at, ..)| at);
            let mut air = self.shared.air();
            self.offered.drain(..).for_each(|(at, radio, frame)| air.send(at, radio, frame));
            let outcomes: Vec<_> = std::iter::from_fn(|| air.poll(now)).collect();
            next = air.poll_timeout().map(|due| self.shared.start + due.max(now + MIN_SLEEP));
            drop(air);
            outcomes.into_iter().try_for_each(|outcome| self.apply_outcome(outcome))?;
        }
        let sockets = self.devices.into_iter().filter_map(|device| match device {
            Device::Ethernet(socket) => Some(socket),
            Device::Wifi(_) => None,
        });
        self.health.dropped += socket::close_all(sockets.collect());
        Ok(self.health)
    }

    fn read_ethernet(&mut self, radio: RadioId) {
        for _ in 0..MAX_READ / BATCH {
            let Device::Ethernet(socket) = &self.devices[radio] else { return };
            let (frames, now) = (self.inbox.fill(socket), self.shared.start.elapsed());
            let count = frames.len();
            for (bytes, age) in frames {
                let header = Header::of_ethernet(&bytes);
                self.offer(now.saturating_sub(age), radio, header, Payload(bytes.into(), Ticket::default()));
            }
            if count < BATCH {
                return;
            }
        }
    }

    fn read_wifi(&mut self, now: Duration) -> std::io::Result<()> {
        for _ in 0..MAX_READ {
            let Some(hwsim) = &mut self.hwsim else { break };
            let transmissions = match hwsim.transmissions() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    self.health.dropped += 1;
                    continue;
                }
                transmissions => transmissions?,
            };
            for hwsim::Transmission { from, frame, ticket } in transmissions {
                if let Some(&radio) = self.wifi_radios.get(&from) {
                    self.offer(now, radio, Header::of_wifi(&frame), Payload(frame, ticket));
                }
            }
        }
        Ok(())
    }

    fn offer(&mut self, at: Duration, radio: RadioId, header: Option<Header>, payload: Payload) {
        let Some(Header { receiver, sender, bytes_on_air: bytes, urgent }) = header else { return };
        let channel = self.plan.radios[radio].channel;
        if self.owners.len() < MAX_ADDRESSES {
            self.owners.insert((channel, sender), radio);
        }
        let to = receiver.map_or(Destination::Everyone, |address| {
            self.owners.get(&(channel, address)).map_or(Destination::Nobody, |&to| Destination::Radio(to))
        });
        self.offered.push((at, radio, Frame { to, bytes, urgent: urgent || receiver.is_none(), payload }));
    }

    fn apply_outcome(&mut self, outcome: Outcome<Payload>) -> std::io::Result<()> {
        let (Outcome::Received { from, rate, .. } | Outcome::Finished { from, rate, .. }) = outcome;
        let rate = hwsim::rate_index(&self.plan.channels[self.plan.radios[from].channel], rate);
        match outcome {
            Outcome::Received { at, to, signal_dbm, payload: Payload(bytes, ticket), .. } => {
                self.health.sent(self.shared.start.elapsed().saturating_sub(at));
                match (&self.devices[to], &self.hwsim) {
                    (&Device::Wifi(to), Some(hwsim)) => {
                        hwsim.deliver(to, &bytes, ticket, rate, signal_dbm)?
                    }
                    // Any other failure is an interface that is down.
                    (Device::Ethernet(socket), _) => {
                        self.health.dropped +=
                            u64::from(matches!(socket.send(&bytes), Err(Errno::EAGAIN | Errno::ENOMEM)));
                    }
                    _ => {}
                }
            }
            Outcome::Finished { attempts, acknowledged, payload: Payload(_, ticket), .. } => {
                if let (&Device::Wifi(from), Some(hwsim)) = (&self.devices[from], &self.hwsim) {
                    hwsim.report(from, ticket, rate, attempts, acknowledged)?;
                }
            }
        }
        Ok(())
    }
}
