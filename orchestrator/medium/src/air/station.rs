//! One radio's queues, what it hears, and its wait for a turn.

use std::collections::VecDeque;
use std::time::Duration;

use meshbed_model::{Channel, RadioId};

use super::Frame;
use super::phy::{CW_MAX, CW_MIN, DIFS, Rate, SLOT};

pub(super) struct Station<T> {
    pub noise_mw: f64,
    pub carrier_sense_dbm: f64,
    pub basic_rate: Rate,
    pub max_attempts: u8,
    capacity: usize,
    /// The radios that it may reach, in order, each with the number of the way there.
    pub neighbours: Vec<(RadioId, usize)>,
    pub off_since: Option<Duration>,
    /// Urgent frames, and then the rest, each with the time at which it came.
    pub queues: [VecDeque<(Duration, Frame<T>)>; 2],
    pub pending: Option<PendingFrame<T>>,
    /// Whether it is sending, and who hears that.
    pub audience: Option<Vec<RadioId>>,
    pub arriving: Vec<Arrival>,
    /// Until then the channel is taken, or promised to an acknowledgement.
    busy_until: Duration,
}

/// The frame that a station is trying to get across.
pub(super) struct PendingFrame<T> {
    pub frame: Frame<T>,
    pub queued: Duration,
    pub attempts: u8,
    /// A retry after a lost acknowledgement is not passed on again.
    pub delivered: bool,
    /// When the backoff starts to count down and for how many slots; `None` once it has run out.
    pub backoff: Option<(Duration, u32)>,
}

/// A transmission as one station hears it.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub from: RadioId,
    pub direction: usize,
    pub signal_mw: f64,
    /// The most that all other transmissions have added up to while it lasted.
    pub interference_mw: f64,
}

pub(super) fn milliwatts(dbm: f64) -> f64 {
    10_f64.powf(dbm / 10.0)
}

impl<T> Station<T> {
    pub(super) fn new(channel: &Channel) -> Self {
        Self {
            noise_mw: milliwatts(channel.noise_dbm),
            carrier_sense_dbm: channel.carrier_sense_dbm,
            basic_rate: Rate::up_to(channel.basic_rate),
            max_attempts: channel.attempts,
            capacity: channel.queue,
            neighbours: Vec::new(),
            off_since: None,
            queues: Default::default(),
            pending: None,
            audience: None,
            arriving: Vec::new(),
            busy_until: Duration::ZERO,
        }
    }

    pub(super) fn direction_to(&self, radio: RadioId) -> Option<usize> {
        let found = self.neighbours.binary_search_by_key(&radio, |&(neighbour, _)| neighbour);
        found.ok().map(|index| self.neighbours[index].1)
    }

    /// Gives the frame back if there is no room for it.
    pub(super) fn enqueue(&mut self, now: Duration, frame: Frame<T>) -> Result<(), Frame<T>> {
        let queue = &mut self.queues[usize::from(!frame.urgent)];
        if queue.len() >= self.capacity || self.off_since.is_some_and(|since| now >= since) {
            return Err(frame);
        }
        queue.push_back((now, frame));
        Ok(())
    }

    /// Starts the wait before the next attempt. `draw` picks a number of slots up to its argument.
    pub(super) fn back_off(&mut self, now: Duration, draw: impl FnOnce(u32) -> u32) {
        if self.pending.is_none() {
            let next = self.queues.iter_mut().find_map(VecDeque::pop_front);
            self.pending = next.map(|(queued, frame)| PendingFrame {
                frame,
                queued,
                attempts: 0,
                delivered: false,
                backoff: None,
            });
        }
        if let Some(pending) = &mut self.pending {
            let window = (((CW_MIN + 1) << pending.attempts.min(6)) - 1).min(CW_MAX);
            pending.backoff = Some((now.max(self.busy_until + DIFS), draw(window)));
        }
    }

    /// When its backoff runs out, unless the channel is taken first.
    pub(super) fn due(&self) -> Option<Duration> {
        self.pending.as_ref()?.backoff.map(|(from, slots)| from + SLOT * slots)
    }

    /// Freezes the backoff until the channel is free again. Where `in_time` is false, a transmission is
    /// noticed too late to stop one that is due within the slot: that is how neighbours collide.
    pub(super) fn defer(&mut self, now: Duration, until: Duration, in_time: bool) {
        self.busy_until = self.busy_until.max(until);
        let committed = !in_time && self.due().is_some_and(|due| due < now + SLOT);
        if let Some((from, slots)) = self.pending.as_mut().and_then(|pending| pending.backoff.as_mut())
            && !committed
        {
            let counted = now.saturating_sub(*from).as_nanos() / SLOT.as_nanos();
            (*from, *slots) = (self.busy_until + DIFS, slots.saturating_sub(counted as u32));
        }
    }

    pub(super) fn start_hearing(&mut self, from: RadioId, direction: usize, signal_dbm: f64) {
        // A radio that is sending hears nothing else.
        let interference_mw = if self.audience.is_some() { f64::INFINITY } else { 0.0 };
        self.arriving.push(Arrival { from, direction, signal_mw: milliwatts(signal_dbm), interference_mw });
        let total: f64 = self.arriving.iter().map(|arrival| arrival.signal_mw).sum();
        for arrival in &mut self.arriving {
            arrival.interference_mw = arrival.interference_mw.max(total - arrival.signal_mw);
        }
    }

    pub(super) fn stop_hearing(&mut self, from: RadioId) -> Option<Arrival> {
        let index = self.arriving.iter().position(|arrival| arrival.from == from)?;
        Some(self.arriving.swap_remove(index))
    }
}
