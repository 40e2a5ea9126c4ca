//! The note's state machine for one neighbour. A neighbour without a `Peer` is Unknown.

use std::net::Ipv6Addr;
use std::time::Duration;

use super::history::{History, WIDTH, size_class};
use super::length::LengthModel;
use super::quantity::{Cost, Interval, SeqNo, Slot};
use super::sender::{Fate, Sender};
use super::wire::{Beacon, PeerBlock, Radio};
use super::{Config, LinkCost};

/// After so many of its intervals in silence, a neighbour is Unknown again.
const FORGET_AFTER: Slot = 64;
/// A neighbour may reboot once in so many of its intervals.
const REBOOT_HOLD: u32 = 8;
/// The most beacons that we take to be in flight, or overdue but not yet counted.
const MAX_LAG: Slot = 3;
/// A later return than this is not waited for.
const MAX_ABSENCE: Duration = Duration::from_secs(86_400);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// Its latest beacon arrived.
    Known,
    /// Its latest beacon did not, or was a BYE.
    Missing,
}

/// What a beacon is, given those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Fresh,
    /// It was overtaken, and only fills its bit.
    Late,
    /// Its sender has started counting anew.
    Reboot,
    Duplicate,
    /// Its number is further from the expected one than the bitfield reaches.
    OutOfSequence,
    /// It is an INIT too soon after the last reboot.
    TooFrequent,
}

/// A neighbour's BYE.
#[derive(Clone, Copy)]
struct Absence {
    /// When it expects to return, if it said.
    until: Option<Duration>,
}

pub(crate) struct Peer {
    interval: Interval,
    /// The newest beacon that arrived, when it did, and whether it had INIT set.
    heard: Slot,
    heard_at: Duration,
    heard_init: bool,
    /// When its first beacon arrived.
    pub(super) since: Duration,
    /// Whether it has kept sending beacons and reporting ours, as few invented neighbours do.
    established: bool,
    rx: History,
    /// `None` until it reports on our beacons.
    tx: Option<History>,
    /// Its beacons since the last that had a block for us.
    unreported: Slot,
    /// The IP packets that its small and its large beacons last made.
    sizes: [Option<usize>; 2],
    absence: Option<Absence>,
    rebooted_at: Option<Duration>,
    /// It has claimed a beacon that we never sent.
    pub liar: bool,
    /// How its radio hears us.
    pub remote_radio: Radio,
}

impl Peer {
    /// A neighbour for whom `beacon` will be [`Verdict::Fresh`].
    pub(super) fn new(config: &Config, now: Duration, beacon: &Beacon) -> Self {
        let before = Slot::from(beacon.seqno.get()) - 1;
        Self {
            interval: beacon.interval,
            heard: before,
            heard_at: now,
            heard_init: beacon.init,
            since: now,
            established: false,
            rx: History::new(config.smoothing(), before),
            tx: None,
            unreported: 0,
            sizes: [None; 2],
            absence: None,
            rebooted_at: None,
            liar: false,
            remote_radio: Radio::default(),
        }
    }

    /// Forgets its previous life, but not its reputation.
    pub(super) fn reboot(&mut self, config: &Config, now: Duration, beacon: &Beacon) {
        let Self { liar, since, established, .. } = *self;
        *self = Self { rebooted_at: Some(now), liar, since, established, ..Self::new(config, now, beacon) };
    }

    pub(super) fn classify(&self, now: Duration, beacon: &Beacon) -> Verdict {
        let slot = beacon.seqno.near(self.rx.newest());
        let in_sequence = (1 - WIDTH..=WIDTH).contains(&(slot - self.rx.newest()));
        // After a long silence we may have missed every INIT.
        if self.is_reboot(now, beacon) || !in_sequence && (self.silence() >= WIDTH || self.absence.is_some())
        {
            let hold = self.interval.duration() * REBOOT_HOLD;
            let too_soon = self.rebooted_at.is_some_and(|at| now < at + hold);
            if too_soon { Verdict::TooFrequent } else { Verdict::Reboot }
        } else if !in_sequence {
            Verdict::OutOfSequence
        } else if slot > self.heard {
            Verdict::Fresh
        } else if beacon.unicast || self.rx.has(slot) {
            Verdict::Duplicate
        } else {
            Verdict::Late
        }
    }

    /// A low number is a reboot with INIT, and a wrap without. But one life has 16 such beacons.
    fn is_reboot(&self, now: Duration, beacon: &Beacon) -> bool {
        let [seqno, heard] = [beacon.seqno, SeqNo::of(self.heard)].map(|seqno| Slot::from(seqno.get()));
        if !beacon.init || seqno >= WIDTH {
            return false;
        }
        let young = self.heard_init || (WIDTH..2 * WIDTH).contains(&heard);
        let elapsed = now.saturating_sub(self.heard_at).div_duration_f64(beacon.interval.duration());
        let copy = seqno == heard && elapsed < 0.5;
        // A new life began after the last beacon of the old one, so it cannot have counted far.
        !young || seqno <= heard && !copy && seqno as f64 <= elapsed + 0.5
    }

    /// Counts a beacon that came in an IP packet of `size` octets.
    pub(super) fn record_beacon(&mut self, now: Duration, beacon: &Beacon, size: usize) {
        let slot = beacon.seqno.near(self.rx.newest());
        self.miss_up_to(slot);
        // A second chance for some beacons would make the link look better than it is.
        if !beacon.unicast {
            self.rx.record(slot, true);
            self.sizes[size_class(slot)] = Some(size);
        }
        if slot > self.heard {
            (self.heard, self.heard_at, self.heard_init) = (slot, now, beacon.init);
            self.interval = beacon.interval;
            self.unreported += 1;
            self.absence = beacon.bye.map(|seconds| Absence {
                until: (seconds > 0).then(|| now + MAX_ABSENCE.min(Duration::from_secs(seconds.into()))),
            });
        }
    }

    /// Takes in what it says of our beacons. Returns `false` if it claims one that was never sent.
    pub(super) fn process_peer_block(&mut self, config: &Config, block: &PeerBlock, sender: &Sender) -> bool {
        let newest = block.seqno.map_or(sender.latest(), |seqno| seqno.near(sender.latest()));
        let claims =
            |newest| (0..WIDTH).rev().map(move |age| (newest - age, block.bitfield << age >> 15 == 1));
        let claims_one =
            |newest, fate| claims(newest).any(|(slot, arrived)| arrived && sender.fate(slot) == fate);
        if claims_one(newest, Fate::Future) {
            // Until it has heard from this life of ours, it may be speaking of the last.
            return self.tx.is_none();
        }
        // Without a number, the bitfield may lag by the beacons that were on their way.
        let lag = if block.seqno.is_some() { 0 } else { MAX_LAG };
        let honest = (newest - lag..=newest).any(|newest| !claims_one(newest, Fate::NotSent));
        // Beacons from before it first heard us were not lost.
        let first = self.tx.is_none();
        let claims = claims(newest).filter(|&(slot, _)| sender.fate(slot) == Fate::Sent);
        for (slot, arrived) in claims.skip_while(|&(_, arrived)| first && !arrived) {
            let tx = self.tx.get_or_insert_with(|| History::new(config.smoothing(), slot));
            tx.advance_to(slot);
            tx.record(slot, arrived);
            self.unreported = 0;
        }
        self.established |= sender.is_heard_in(block) && self.heard_at > self.since;
        self.remote_radio = block.radio;
        honest
    }

    fn miss_up_to(&mut self, slot: Slot) {
        for missed in self.rx.newest() + 1..=slot {
            self.rx.advance_to(missed);
            self.rx.record(missed, false);
        }
    }

    /// How many of its beacons have been due since the last that arrived.
    fn silence(&self) -> Slot {
        self.rx.newest() - self.heard
    }

    /// When its next beacon counts as missed, by its own interval.
    pub(super) fn deadline(&self) -> Duration {
        let since = self.returns_at().unwrap_or(self.heard_at);
        since + self.interval.duration() * (2 * self.silence() as u32 + 3) / 2
    }

    /// Counts the beacons that are overdue. Returns `false` once it should be forgotten.
    pub(super) fn expire(&mut self, now: Duration) -> bool {
        while self.deadline() <= now && self.silence() < FORGET_AFTER {
            self.miss_up_to(self.rx.newest() + 1);
        }
        self.silence() < FORGET_AFTER
    }

    pub(crate) fn is_established(&self) -> bool {
        self.established
    }

    pub(crate) fn state(&self) -> State {
        if self.silence() == 0 && self.absence.is_none() { State::Known } else { State::Missing }
    }

    pub(crate) fn interval(&self) -> Duration {
        self.interval.duration()
    }

    /// When it expects to return, if it said BYE and knew.
    pub(crate) fn returns_at(&self) -> Option<Duration> {
        self.absence?.until
    }

    /// Whether a unicast beacon might reach it where broadcast ones do not.
    pub(super) fn wants_unicast(&self, now: Duration) -> bool {
        self.state() == State::Missing
            && self.absence.is_none_or(|absence| absence.until.is_some_and(|until| until <= now))
    }

    /// Whether we hear it, whatever it hears of us.
    pub(crate) fn is_audible(&self) -> bool {
        self.absence.is_none() && !self.rx.is_dead_after(self.silence())
    }

    pub(super) fn block(&self, address: Ipv6Addr, radio: Radio) -> PeerBlock {
        let seqno = Some(SeqNo::of(self.rx.newest()));
        PeerBlock { address, bitfield: self.rx.bitfield(), seqno, radio }
    }

    /// The share of its beacons that reach us.
    pub(crate) fn rx(&self) -> f64 {
        self.rx.delivery()
    }

    /// The share of our beacons that reach it, while any do.
    pub(crate) fn tx(&self) -> Option<f64> {
        self.live_tx().map(History::delivery)
    }

    fn live_tx(&self) -> Option<&History> {
        self.tx.as_ref().filter(|tx| self.unreported <= WIDTH && !tx.is_dead_after(tx.losses_in_a_row()))
    }

    /// How the delivery of its packets falls with their length.
    pub(super) fn rx_by_length(&self, config: &Config) -> Option<LengthModel> {
        // If no large beacon has ever arrived, the best guess at their size is that of ours.
        let large = self.sizes[1].or(config.large_beacon.map(usize::from));
        LengthModel::solve([self.sizes[0]?, large?], self.rx.delivery_by_size()?)
    }

    /// How the delivery of our packets falls with their length.
    pub(super) fn tx_by_length(&self, sender: &Sender) -> Option<LengthModel> {
        LengthModel::solve(sender.sizes, self.tx.as_ref()?.delivery_by_size()?)
    }

    /// `None` unless the link works both ways.
    pub(super) fn cost(&self, config: &Config, sender: &Sender) -> Option<Cost> {
        let (mut rx, mut tx) = (self.rx(), self.tx().filter(|_| self.is_audible())?);
        if let Some(size) = config.packet_size.filter(|_| config.metric != LinkCost::Hop) {
            rx = self.rx_by_length(config).map_or(rx, |model| model.delivery(size));
            tx = self.tx_by_length(sender).map_or(tx, |model| model.delivery(size));
        }
        // A liar's word counts for no more than what we can measure ourselves.
        Some(config.metric.of(rx, if self.liar { tx.min(rx) } else { tx }))
    }
}
