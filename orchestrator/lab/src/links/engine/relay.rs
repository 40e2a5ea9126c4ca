//! The engine's thread.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use meshbed_medium::{Fate, Wire};
use nix::errno::Errno;

use super::{Command, Health, Port, Shared};
use crate::links::poller::{Poller, WAKER};
use crate::links::socket::{self, BATCH, Inbox, Outbox, PacketSocket};

/// Bounds the memory that a flood into a link with a long delay and no rate limit can take.
const MAX_BYTES_IN_FLIGHT: usize = 1 << 30;

pub(super) struct Relay {
    shared: Arc<Shared>,
    commands: mpsc::Receiver<Command>,
    poller: Poller,
    start: Instant,
    lanes: Vec<Option<Lane>>,
    inbox: Inbox,
    outbox: Outbox,
    in_flight: BinaryHeap<Reverse<Frame>>,
    bytes_in_flight: usize,
    serial: u64,
    health: Health,
}

/// A port, and the direction of its link that starts there.
struct Lane {
    socket: PacketSocket,
    wire: Wire,
    open: bool,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Frame {
    due: Duration,
    /// Keeps frames that are due together in order.
    serial: u64,
    entered: Duration,
    from: Port,
    bytes: Vec<u8>,
}

impl Frame {
    fn weight(&self) -> usize {
        size_of::<Self>() + self.bytes.len()
    }
}

impl Relay {
    pub(super) fn new(shared: Arc<Shared>, commands: mpsc::Receiver<Command>) -> anyhow::Result<Self> {
        Ok(Self {
            lanes: shared.totals.iter().map(|_| None).collect(),
            poller: Poller::new(&shared.waker)?,
            shared,
            commands,
            start: Instant::now(),
            inbox: Inbox::new(),
            outbox: Outbox::open()?,
            in_flight: BinaryHeap::new(),
            bytes_in_flight: 0,
            serial: 0,
            health: Health::new(),
        })
    }

    pub(super) fn run(mut self) -> anyhow::Result<Health> {
        crate::host::priority::raise_to_real_time();
        loop {
            let next = self.deliver().map(|due| self.start + due);
            for token in self.poller.wait(next)? {
                match token {
                    WAKER if self.apply_commands()? => {}
                    WAKER => return Ok(self.finish()),
                    port => {
                        self.receive(Port(port));
                    }
                }
            }
        }
    }

    /// Carries out the commands that have come. Returns false if one was to stop.
    fn apply_commands(&mut self) -> anyhow::Result<bool> {
        while let Ok(command) = self.commands.try_recv() {
            match command {
                Command::Attach { port, socket, seed, settings, open } => {
                    self.poller.watch(&socket, port.0)?;
                    self.lanes[port.0] = Some(Lane { socket, wire: Wire::new(settings, seed), open });
                }
                Command::Set { port, settings, open } => {
                    // What was sent before the change, such as a goodbye, meets the old link.
                    (0..16).find(|_| self.receive(port) < BATCH);
                    if let Some(lane) = &mut self.lanes[port.0] {
                        lane.wire.set(settings);
                        lane.open = open;
                    }
                }
                Command::Stop => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Puts one batch of a port's frames through the model, and returns how many there were.
    fn receive(&mut self, from: Port) -> usize {
        let Some(lane) = &mut self.lanes[from.0] else { return 0 };
        let (totals, frames) = (&self.shared.totals[from.0], self.inbox.fill(&lane.socket));
        let (count, now) = (frames.len(), self.start.elapsed());
        for (mut bytes, age) in frames {
            // The delay counts from when the kernel had the frame, so our own wake-up is not added to it.
            let entered = now.saturating_sub(age);
            totals.offered.fetch_add(1, Relaxed);
            let Some(Fate::Delivered(delivery)) = lane.open.then(|| lane.wire.send(entered, bytes.len()))
            else {
                totals.lost.fetch_add(1, Relaxed);
                continue;
            };
            if let Some(bit) = delivery.flipped_bit {
                bytes[bit / 8] ^= 1 << (bit % 8);
            }
            self.serial += 1;
            let frame = Frame { due: delivery.at, serial: self.serial, entered, from, bytes };
            for frame in std::iter::repeat_n(frame, 1 + usize::from(delivery.duplicated)) {
                if self.bytes_in_flight > MAX_BYTES_IN_FLIGHT {
                    self.health.dropped += 1;
                } else {
                    self.bytes_in_flight += frame.weight();
                    self.in_flight.push(Reverse(frame));
                }
            }
        }
        count
    }

    /// Sends the frames that are due, and returns when the next one is.
    fn deliver(&mut self) -> Option<Duration> {
        // A fixed horizon, so that a backlog cannot keep the sockets from being read.
        let horizon = self.start.elapsed();
        let mut due = Vec::new();
        while self.in_flight.peek()?.0.due <= horizon {
            let next =
                || Some(PeekMut::pop(self.in_flight.peek_mut().filter(|frame| frame.0.due <= horizon)?).0);
            due.extend(std::iter::from_fn(next).take(BATCH));
            self.send(&due);
            self.bytes_in_flight -= due.drain(..).map(|frame| frame.weight()).sum::<usize>();
        }
        self.in_flight.peek().map(|frame| frame.0.due)
    }

    fn send(&mut self, mut frames: &[Frame]) {
        while let Some(first) = frames.first() {
            let began = self.start.elapsed();
            let outcome =
                self.outbox.send(frames.iter().map(|frame| (frame.from.peer().index(), &*frame.bytes)));
            let (ended, sent) = (self.start.elapsed(), &frames[..outcome.unwrap_or(0)]);
            for (frame, before) in sent.iter().zip(0..) {
                // The call's time is taken to be shared evenly.
                let left = began + (ended - began) * before / sent.len() as u32;
                let totals = &self.shared.totals[frame.from.0];
                self.health.sent(left.saturating_sub(frame.due));
                totals.delay_us.fetch_add(left.saturating_sub(frame.entered).as_micros() as u64, Relaxed);
                totals.delivered.fetch_add(1, Relaxed);
            }
            match outcome {
                Ok(_) => {}
                Err(Errno::EAGAIN | Errno::ENOMEM) => self.health.dropped += 1,
                // The far interface is down, or would not take it.
                Err(_) => _ = self.shared.totals[first.from.0].lost.fetch_add(1, Relaxed),
            }
            frames = &frames[sent.len().max(1)..];
        }
    }

    fn finish(mut self) -> Health {
        self.health.dropped +=
            socket::close_all(self.lanes.into_iter().flatten().map(|lane| lane.socket).collect());
        self.health
    }
}
