//! The engine's thread.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant, SystemTime};

use hdrhistogram::Histogram;
use meshbed_medium::{Fate, Wire};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use super::socket::{BATCH, Inbox, PacketSocket};
use super::{Health, Order, Port, Shared};

/// Bounds the memory that a flood into a link with a long delay and no rate limit can take.
const MAX_BYTES_IN_FLIGHT: usize = 1 << 30;
const BELL: u64 = u64::MAX;
const TIMER: u64 = u64::MAX - 1;

pub(super) struct Relay {
    shared: Arc<Shared>,
    orders: mpsc::Receiver<Order>,
    epoll: Epoll,
    timer: TimerFd,
    start: Instant,
    lanes: Vec<Option<Lane>>,
    inbox: Inbox,
    in_flight: BinaryHeap<Reverse<Frame>>,
    bytes_in_flight: usize,
    serial: u64,
    lateness_us: Histogram<u64>,
    dropped: u64,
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
    pub(super) fn new(shared: Arc<Shared>, orders: mpsc::Receiver<Order>) -> anyhow::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        // epoll's own timeout counts whole milliseconds.
        let timer =
            TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK)?;
        epoll.add(&timer, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, TIMER))?;
        epoll.add(&shared.bell, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, BELL))?;
        Ok(Self {
            lanes: shared.totals.iter().map(|_| None).collect(),
            shared,
            orders,
            epoll,
            timer,
            start: Instant::now(),
            inbox: Inbox::new(),
            in_flight: BinaryHeap::new(),
            bytes_in_flight: 0,
            serial: 0,
            lateness_us: Histogram::new_with_max(3_600_000_000, 2)?,
            dropped: 0,
        })
    }

    pub(super) fn run(mut self) -> anyhow::Result<Health> {
        crate::priority::raise(-20);
        let (mut events, mut armed_for) = ([EpollEvent::empty(); 64], None);
        loop {
            let next = self.deliver();
            if let Some(due) = next.filter(|_| next != armed_for) {
                // Zero would disarm it.
                let wait = due.saturating_sub(self.start.elapsed()).max(Duration::from_nanos(1));
                self.timer.set(Expiration::OneShot(wait.into()), TimerSetTimeFlags::empty())?;
                armed_for = next;
            }
            let count = match self.epoll.wait(&mut events, EpollTimeout::NONE) {
                Err(Errno::EINTR) => continue,
                count => count?,
            };
            for event in &events[..count] {
                match event.data() {
                    TIMER => armed_for = None,
                    BELL if self.obey()? => {}
                    BELL => return Ok(self.finish()),
                    port => {
                        self.receive(Port(port as usize));
                    }
                }
            }
        }
    }

    /// Carries out the orders that have come. Returns false if one was to stop.
    fn obey(&mut self) -> anyhow::Result<bool> {
        while let Ok(order) = self.orders.try_recv() {
            match order {
                Order::Attach { port, socket, seed, settings, open } => {
                    self.epoll.add(&socket, EpollEvent::new(EpollFlags::EPOLLIN, port.0 as u64))?;
                    self.lanes[port.0] = Some(Lane { socket, wire: Wire::new(settings, seed), open });
                }
                Order::Set { port, settings, open } => {
                    // What was sent before the change, such as a goodbye, meets the old link.
                    (0..16).find(|_| self.receive(port) < BATCH);
                    if let Some(lane) = &mut self.lanes[port.0] {
                        lane.wire.set(settings);
                        lane.open = open;
                    }
                }
                Order::Stop => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Puts one batch of a port's frames through the model, and returns how many there were.
    fn receive(&mut self, from: Port) -> usize {
        let Some(lane) = &mut self.lanes[from.0] else { return 0 };
        let (totals, frames) = (&self.shared.totals[from.0], self.inbox.fill(&lane.socket));
        let (count, now, wall) = (frames.len(), self.start.elapsed(), SystemTime::now());
        for (mut bytes, stamp) in frames {
            // The delay counts from when the kernel had the frame, so our own wake-up is not added to it.
            // The stamp is by the wall clock, and a minute is that clock being set.
            let age =
                stamp.and_then(|stamp| wall.duration_since(stamp).ok()).filter(|age| age.as_secs() < 60);
            let entered = now.saturating_sub(age.unwrap_or_default());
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
                    self.dropped += 1;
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
        while self.in_flight.peek()?.0.due <= horizon {
            let Reverse(frame) = self.in_flight.pop()?;
            self.bytes_in_flight -= frame.weight();
            let (now, totals) = (self.start.elapsed(), &self.shared.totals[frame.from.0]);
            match self.lanes[frame.from.peer().0].as_ref().map(|lane| lane.socket.send(&frame.bytes)) {
                Some(Ok(())) => {
                    self.lateness_us.saturating_record(now.saturating_sub(frame.due).as_micros() as u64);
                    totals.delay_us.fetch_add(now.saturating_sub(frame.entered).as_micros() as u64, Relaxed);
                    totals.delivered.fetch_add(1, Relaxed);
                }
                Some(Err(Errno::EAGAIN | Errno::ENOMEM)) => self.dropped += 1,
                // The far interface is down, or would not take it.
                _ => {
                    totals.lost.fetch_add(1, Relaxed);
                }
            }
        }
        self.in_flight.peek().map(|frame| frame.0.due)
    }

    fn finish(self) -> Health {
        let mut sockets: Vec<_> = self.lanes.into_iter().flatten().map(|lane| lane.socket).collect();
        let dropped = self.dropped + sockets.iter().map(PacketSocket::overruns).sum::<u64>();
        // Each close waits out a grace period in the kernel, and many can share one.
        let share = sockets.len().div_ceil(128);
        std::thread::scope(|scope| {
            while !sockets.is_empty() {
                let some = sockets.split_off(sockets.len().saturating_sub(share));
                std::thread::Builder::new().spawn_scoped(scope, move || drop(some)).ok();
            }
        });
        let p99 = Duration::from_micros(self.lateness_us.value_at_quantile(0.99));
        Health { lateness_p99: (!self.lateness_us.is_empty()).then_some(p99), dropped }
    }
}
