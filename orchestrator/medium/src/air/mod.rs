//! Radio channels: the distributed coordination function of IEEE 802.11, frame by frame.
//!
//! There is no common timeline. Each radio waits for what it hears itself, so distant ones send at once, and
//! those that are hidden from each other collide wherever both are heard.

mod phy;
mod station;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use meshbed_model::{LinkId, Plan, Purpose, RadioId};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use self::phy::{ACK_BYTES, SIFS};
pub use self::phy::{FRAME_OVERHEAD, Path, Rate};
use self::station::{PendingFrame, Station};

/// Something to send.
#[derive(Clone, Debug)]
pub struct Frame<T> {
    /// Who it is for.
    pub to: Destination,
    /// Its length on the air, with the MAC header and checksum.
    pub bytes: usize,
    /// Whether it goes ahead of other frames, in a queue of its own.
    pub urgent: bool,
    /// Whatever the driver wants back.
    pub payload: T,
}

/// Who a frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// Whoever hears it. It is sent once, at the basic rate.
    Everyone,
    /// One radio, which acknowledges it.
    Radio(RadioId),
    /// An address that no radio has, so that every attempt is in vain.
    Nobody,
}

/// What the channel did.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Outcome<T> {
    /// A frame of one radio reached another, at a time, a rate and a strength.
    Received { at: Duration, from: RadioId, to: RadioId, rate: Rate, signal_dbm: f64, payload: T },
    /// A radio is done with a frame. This comes once for every frame, with no attempts if it was dropped.
    Finished { from: RadioId, rate: Rate, attempts: u8, acknowledged: bool, payload: T },
}

/// The frames that one radio had for another. Broadcasts count for every radio that could hear them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    /// Those that arrived.
    pub delivered: u64,
    /// Those that did not, or found the queue full.
    pub lost: u64,
    /// The length of those that arrived.
    pub bytes: u64,
    /// The sum of the time that they took.
    pub delay: Duration,
}

/// Ends come first among things that happen at the same time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    FrameEnds(Rate),
    /// With the radio that sends the acknowledgement, if one does.
    AckEnds(Rate, Option<RadioId>),
    AckStarts(Rate, Option<RadioId>),
    BackoffEnds,
}

/// One direction of a pair of radios.
#[derive(Clone, Copy, Default)]
struct Direction {
    path: Option<Path>,
    tally: Tally,
}

/// Every channel of a lab.
pub struct Air<T> {
    stations: Vec<Station<T>>,
    /// Two for each link, from `first_link` on.
    directions: Vec<Direction>,
    first_link: LinkId,
    /// Each with the radio whose frame it concerns.
    events: BinaryHeap<Reverse<(Duration, Event, RadioId)>>,
    outcomes: VecDeque<Outcome<T>>,
    now: Duration,
    rng: Pcg64Mcg,
}

impl<T: Clone> Air<T> {
    /// The plan's radios, none of which hears another until it has been given a path.
    pub fn new(plan: &Plan) -> Self {
        let mut stations: Vec<_> =
            plan.radios.iter().map(|radio| Station::new(&plan.channels[radio.channel])).collect();
        let pairs = plan.links.iter().filter_map(|link| link.pair).map(|pair| pair.radios);
        let directions =
            pairs.flat_map(|[a, b]| [[a, b], [b, a]]).enumerate().map(|(direction, [from, to])| {
                stations[from].neighbours.push((to, direction));
                Direction::default()
            });
        let directions = directions.collect();
        stations.iter_mut().for_each(|station| station.neighbours.sort_unstable());
        Self {
            stations,
            directions,
            first_link: plan.wires().len(),
            events: BinaryHeap::new(),
            outcomes: VecDeque::new(),
            now: Duration::ZERO,
            rng: Pcg64Mcg::seed_from_u64(plan.seed_for(Purpose::Air)),
        }
    }

    /// Changes what each end of a radio link hears of the other.
    pub fn set_paths(&mut self, link: LinkId, paths: [Option<Path>; 2]) {
        for (direction, path) in self.directions[2 * (link - self.first_link)..].iter_mut().zip(paths) {
            direction.path = path;
        }
    }

    /// A radio that is off hears nothing and takes no frames. It still sends the urgent ones that it has.
    pub fn switch(&mut self, now: Duration, radio: RadioId, on: bool) {
        let station = &mut self.stations[radio];
        station.off_since = if on { None } else { station.off_since.or(Some(now)) };
        if !on {
            for (_, frame) in std::mem::take(&mut station.queues[1]) {
                self.discard(radio, frame);
            }
        }
    }

    /// Takes a frame that a radio was given at `now`.
    pub fn send(&mut self, now: Duration, from: RadioId, frame: Frame<T>) {
        self.advance(now);
        match self.stations[from].enqueue(now, frame) {
            Err(frame) => self.discard(from, frame),
            Ok(()) if self.stations[from].pending.is_none() => self.back_off(from),
            Ok(()) => {}
        }
    }

    /// The next thing that has happened by `now`.
    pub fn poll(&mut self, now: Duration) -> Option<Outcome<T>> {
        self.advance(now);
        self.outcomes.pop_front()
    }

    /// When there may next be something to [`poll`](Self::poll).
    pub fn poll_timeout(&self) -> Option<Duration> {
        if self.outcomes.is_empty() { self.events.peek().map(|next| next.0.0) } else { Some(self.now) }
    }

    /// What each end of each radio link has sent since this was last asked.
    pub fn take_tallies(&mut self) -> Vec<[Tally; 2]> {
        let pairs = self.directions.as_chunks_mut().0.iter_mut();
        pairs
            .map(|directions: &mut [Direction; 2]| {
                directions.each_mut().map(|direction| std::mem::take(&mut direction.tally))
            })
            .collect()
    }

    fn advance(&mut self, now: Duration) {
        while let Some(&Reverse((at, event, radio))) = self.events.peek().filter(|next| next.0.0 <= now) {
            self.events.pop();
            self.now = at;
            match event {
                Event::BackoffEnds => self.start_frame(radio),
                Event::FrameEnds(rate) => self.end_frame(radio, rate),
                Event::AckStarts(rate, by) => {
                    let (by, airtime) =
                        (by.filter(|&by| self.stations[by].audience.is_none()), rate.ack_time() - SIFS);
                    by.into_iter().for_each(|by| self.start_transmission(by, at + airtime));
                    self.plan(at + airtime, Event::AckEnds(rate, by), radio);
                }
                Event::AckEnds(rate, by) => {
                    let heard = by.map(|by| {
                        self.end_transmission(by, Destination::Radio(radio), rate.for_ack(), ACK_BYTES)
                    });
                    self.end_attempt(radio, rate, heard.is_some_and(|heard| !heard.is_empty()));
                }
            }
        }
        self.now = self.now.max(now);
    }

    fn plan(&mut self, at: Duration, event: Event, radio: RadioId) {
        self.events.push(Reverse((at, event, radio)));
    }

    fn back_off(&mut self, radio: RadioId) {
        self.stations[radio].back_off(self.now, |window| self.rng.random_range(0..=window));
        if let Some(due) = self.stations[radio].due() {
            self.plan(due, Event::BackoffEnds, radio);
        }
    }

    fn direction(&self, from: RadioId, to: Destination) -> Option<usize> {
        if let Destination::Radio(to) = to { self.stations[from].direction_to(to) } else { None }
    }

    fn start_frame(&mut self, radio: RadioId) {
        // Deferring only ever makes it later, so the one entry on the agenda is moved when it comes up.
        if let Some(due) = self.stations[radio].due().filter(|&due| due > self.now) {
            return self.plan(due, Event::BackoffEnds, radio);
        }
        let Some(pending) = &mut self.stations[radio].pending else { return };
        (pending.backoff, pending.attempts) = (None, pending.attempts + 1);
        let Frame { to, bytes, .. } = pending.frame;
        let path = self.direction(radio, to).and_then(|direction| self.directions[direction].path);
        let rate = path.map_or(self.stations[radio].basic_rate, |path| path.rate);
        let end = self.now + rate.airtime(bytes);
        self.start_transmission(radio, if to == Destination::Everyone { end } else { end + rate.ack_time() });
        self.plan(end, Event::FrameEnds(rate), radio);
    }

    /// Starts a transmission, which keeps those who sense it off the channel until `reserved`.
    fn start_transmission(&mut self, from: RadioId, reserved: Duration) {
        let mut audience = Vec::new();
        for index in 0..self.stations[from].neighbours.len() {
            let (to, direction) = self.stations[from].neighbours[index];
            let Some(Path { signal_dbm, .. }) = self.directions[direction].path else { continue };
            let station = &mut self.stations[to];
            station.start_hearing(from, direction, signal_dbm);
            if signal_dbm >= station.carrier_sense_dbm {
                station.defer(self.now, reserved, false);
            }
            audience.push(to);
        }
        let station = &mut self.stations[from];
        station.arriving.iter_mut().for_each(|arrival| arrival.interference_mw = f64::INFINITY);
        station.audience = Some(audience);
        station.defer(self.now, reserved, true);
    }

    /// Ends a transmission. Returns those it was meant for that decoded it, with the way and the signal.
    fn end_transmission(
        &mut self,
        from: RadioId,
        meant_for: Destination,
        rate: Rate,
        bytes: usize,
    ) -> Vec<(RadioId, usize, f64)> {
        let audience = self.stations[from].audience.take().unwrap_or_default();
        let decoded = audience.into_iter().filter_map(|to| {
            let station = &mut self.stations[to];
            let arrival = station.stop_hearing(from)?;
            let direction = &mut self.directions[arrival.direction];
            let broadcast = meant_for == Destination::Everyone;
            let path = direction.path.filter(|_| broadcast || meant_for == Destination::Radio(to))?;
            let sinr_db = 10.0 * (arrival.signal_mw / (station.noise_mw + arrival.interference_mw)).log10();
            let chance = rate.success(sinr_db, bytes) * (1.0 - path.loss);
            let decoded = station.off_since.is_none() && self.rng.random::<f64>() < chance;
            direction.tally.lost +=
                u64::from(broadcast && !decoded && path.signal_dbm >= station.carrier_sense_dbm);
            decoded.then_some((to, arrival.direction, path.signal_dbm))
        });
        decoded.collect()
    }

    fn end_frame(&mut self, from: RadioId, rate: Rate) {
        let Some(mut pending) = self.stations[from].pending.take() else { return };
        let (at, Frame { to: meant_for, bytes, .. }) = (self.now, &pending.frame);
        let heard = self.end_transmission(from, *meant_for, rate, *bytes);
        for &(to, direction, signal_dbm) in heard.iter().filter(|_| !pending.delivered) {
            let tally = &mut self.directions[direction].tally;
            tally.delivered += 1;
            tally.bytes += *bytes as u64;
            tally.delay += at.saturating_sub(pending.queued);
            let payload = pending.frame.payload.clone();
            self.outcomes.push_back(Outcome::Received { at, from, to, rate, signal_dbm, payload });
        }
        let (broadcast, by) = (*meant_for == Destination::Everyone, heard.first().map(|&(to, ..)| to));
        pending.delivered |= by.is_some();
        self.stations[from].pending = Some(pending);
        if broadcast {
            return self.end_attempt(from, rate, false);
        }
        // The receiver answers whatever it senses, so it must not start a frame of its own meanwhile.
        by.into_iter().for_each(|by| self.stations[by].defer(at, at + rate.ack_time(), true));
        self.plan(at + SIFS, Event::AckStarts(rate, by), from);
    }

    fn end_attempt(&mut self, from: RadioId, rate: Rate, acknowledged: bool) {
        let station = &mut self.stations[from];
        let limit = station.max_attempts;
        let done = |pending: &mut PendingFrame<T>| {
            acknowledged || pending.frame.to == Destination::Everyone || pending.attempts >= limit
        };
        if let Some(PendingFrame { frame, attempts, delivered, .. }) = station.pending.take_if(done) {
            if let Some(direction) = self.direction(from, frame.to) {
                self.directions[direction].tally.lost += u64::from(!delivered);
            }
            self.outcomes.push_back(Outcome::Finished {
                from,
                rate,
                attempts,
                acknowledged,
                payload: frame.payload,
            });
        }
        self.back_off(from);
    }

    fn discard(&mut self, from: RadioId, Frame { to, payload, .. }: Frame<T>) {
        if let Some(direction) = self.direction(from, to) {
            self.directions[direction].tally.lost += 1;
        }
        let rate = self.stations[from].basic_rate;
        self.outcomes.push_back(Outcome::Finished { from, rate, attempts: 0, acknowledged: false, payload });
    }
}
