//! Measures one flow from the times at which its packets leave and arrive.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use meshbed_model::{Flow, FlowId, Traffic};

use crate::flow_figures::{FlowFigures, PacketCounts, Tally};
use crate::transit::SLACK;

/// The words of [`Meter::arrived`]. A packet that is overtaken by four million others stays lost.
const WINDOW_WORDS: usize = 1 << 16;

/// The meters of a run's flows, for the recorder and whichever threads carry the traffic.
#[derive(Clone)]
pub struct Meters(Arc<[Arc<Mutex<Meter>>]>);

impl Meters {
    pub(crate) fn new(flows: &[Flow]) -> Self {
        Self(flows.iter().map(|flow| Mutex::new(Meter::new(flow)).into()).collect())
    }

    /// Takes a new flow, or a flow's new stop. Clones from before do not get the new flow.
    pub(crate) fn set(&mut self, id: FlowId, flow: &Flow) {
        if id < self.0.len() {
            self.get(id).flow.stop = flow.stop;
        } else {
            self.0 = self.0.iter().cloned().chain([Mutex::new(Meter::new(flow)).into()]).collect();
        }
    }

    /// One flow's meter.
    pub fn get(&self, flow: FlowId) -> MutexGuard<'_, Meter> {
        self.0[flow].lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The measurements of one flow.
pub struct Meter {
    flow: Flow,
    sent: u64,
    last_sent: Duration,
    /// One bit for each of the latest packets, so that a duplicate counts once.
    arrived: Vec<u64>,
    /// One past the highest number that has arrived.
    frontier: u64,
    /// The send times of the newest packets, which may still be on their way.
    in_flight: VecDeque<Duration>,
    /// When the first packet past the frontier was sent. For a stream, when data last arrived.
    waiting_since: Option<Duration>,
    last_arrival: Duration,
    least_delay: Option<Duration>,
    last_delay: Option<Duration>,
    /// The longest delay of all, and the longest of the last interval in which anything arrived.
    slowest: Duration,
    recent_slowest: Option<Duration>,
    /// Once the run is over, how many packets have arrived since.
    late: Option<u64>,
    last_sample: Duration,
    /// The packets whose fate was known at the last sample.
    judged: u64,
    interval: Tally,
    total: Tally,
}

impl Meter {
    fn new(flow: &Flow) -> Self {
        Self {
            flow: flow.clone(),
            sent: 0,
            last_sent: flow.start,
            arrived: Vec::new(),
            frontier: 0,
            in_flight: VecDeque::new(),
            waiting_since: (flow.traffic == Traffic::Tcp).then_some(flow.start),
            last_arrival: flow.start,
            least_delay: None,
            last_delay: None,
            slowest: Duration::ZERO,
            recent_slowest: None,
            late: None,
            last_sample: flow.start,
            judged: 0,
            interval: Tally::new(),
            total: Tally::new(),
        }
    }

    fn count(&mut self, change: impl Fn(&mut Tally)) {
        change(&mut self.interval);
        change(&mut self.total);
    }

    /// A packet is being sent. Returns its number.
    pub fn send(&mut self, now: Duration) -> u64 {
        if self.late.is_some() {
            // No packet with this number counts.
            return u64::MAX;
        }
        if self.sent.is_multiple_of(64) {
            match self.arrived.get_mut(self.sent as usize / 64 % WINDOW_WORDS) {
                Some(word) => *word = 0,
                None => self.arrived.push(0),
            }
        }
        self.in_flight.push_back(now);
        self.waiting_since.get_or_insert(now);
        (self.sent, self.last_sent) = (self.sent + 1, now);
        self.sent - 1
    }

    /// The packet with this number, or the reply to it, has arrived.
    pub fn arrive(&mut self, now: Duration, number: u64, sent_at: Duration) {
        let (word, bit) = (number as usize / 64 % WINDOW_WORDS, 1 << (number % 64));
        let window = self.sent.saturating_sub(64 * (WINDOW_WORDS as u64 - 1))..self.sent;
        if !window.contains(&number) || sent_at > now || self.arrived[word] & bit != 0 {
            return;
        }
        self.arrived[word] |= bit;
        let (size, reordered) = (self.flow.traffic.size().unwrap_or(0) as u64, number < self.frontier);
        // Packets that were merely overtaken leave a gap in the numbers, but none in the arrivals.
        let silence = now.saturating_sub(std::mem::replace(&mut self.last_arrival, now));
        let skipped = self.waiting_since.filter(|_| number > self.frontier);
        let outage = skipped.map(|since| sent_at.saturating_sub(since).min(silence));
        self.count(|tally| tally.outage = tally.outage.max(outage.unwrap_or_default()));
        self.slowest = self.slowest.max(now - sent_at);
        match &mut self.late {
            Some(late) => *late += 1,
            None => self.count(|tally| {
                (tally.packets, tally.bytes) = (tally.packets + 1, tally.bytes + size);
                tally.reordered += u64::from(reordered);
            }),
        }
        self.delay(now - sent_at);
        if !reordered {
            self.frontier = number + 1;
            let newer = (self.sent - self.frontier) as usize;
            self.in_flight.drain(..self.in_flight.len().saturating_sub(newer));
            // Where the next one was given up too early, this one's time is the nearest we have.
            self.waiting_since =
                if self.in_flight.len() < newer { Some(sent_at) } else { self.in_flight.front().copied() };
        }
    }

    /// Bytes of a stream have arrived.
    pub fn read(&mut self, now: Duration, bytes: usize) {
        if self.late.is_some() {
            return;
        }
        let gap = now.saturating_sub(self.waiting_since.replace(now).unwrap_or(now));
        self.count(|tally| (tally.bytes, tally.outage) = (tally.bytes + bytes as u64, tally.outage.max(gap)));
    }

    /// Something took this long to arrive.
    pub fn delay(&mut self, delay: Duration) {
        if self.late.is_some() {
            return;
        }
        self.least_delay = Some(self.least_delay.map_or(delay, |least| least.min(delay)));
        let variation = self.last_delay.replace(delay).map_or(Duration::ZERO, |last| last.abs_diff(delay));
        self.count(|tally| {
            // It grows as needed, so this cannot fail.
            tally.delays_us.record(delay.as_micros() as u64).ok();
            tally.variation += variation;
        });
    }

    /// The run is over. What arrives from now on was in flight, and is neither lost nor part of other figures.
    pub(crate) fn close(&mut self) {
        self.late.get_or_insert(0);
    }

    /// Until when a missing packet may still arrive, if the path can hold one for the time `transit`, and an
    /// earlier one until `held`.
    pub(crate) fn awaited_until(
        &self,
        held: impl FnOnce() -> Duration,
        transit: impl FnOnce() -> Duration,
    ) -> Option<Duration> {
        if self.total.packets + self.late.unwrap_or(0) == self.sent {
            return None;
        }
        let (held, overdue) = (held(), self.last_sent + self.slowest.mul_f64(1.25) + SLACK);
        if self.frontier == self.sent && held < self.last_sent {
            // The missing ones have been overtaken, and can only be on a slower path that was in use before.
            return Some(overdue);
        }
        // A queue that still grows, or a path that has just changed, is slower than anything seen.
        Some(overdue.max(self.last_arrival).max(held) + transit() + SLACK)
    }

    /// The flow's time as the receiver sees it. By the sender's, a queue that drains after the stop would
    /// make a link look faster than it is, and a long path slower.
    fn receiving_time(&self, now: Duration) -> Duration {
        let [least, last] = [self.least_delay, self.last_delay].map(Option::unwrap_or_default);
        self.flow.stop.map_or(now, |stop| now.min(stop + last)).saturating_sub(self.flow.start + least)
    }

    /// The figures since the last sample, and those since the start. `None` while the flow is idle.
    pub(crate) fn sample(&mut self, now: Duration) -> Option<[FlowFigures; 2]> {
        let end = now.min(self.flow.stop.unwrap_or(now));
        let late = self.late.unwrap_or(0);
        let idle = end <= self.last_sample && self.interval.bytes + late == 0 && self.judged == self.sent;
        if now <= self.last_sample || idle {
            return None;
        }
        // A packet is lost once a later one has arrived, or it is slower than the latest were. The totals take
        // that back if it comes after all.
        if !self.interval.delays_us.is_empty() {
            self.recent_slowest = Some(Duration::from_micros(self.interval.delays_us.max()));
        }
        let patience =
            self.recent_slowest.map_or(Duration::from_secs(1), |slowest| slowest.mul_f64(1.25) + SLACK);
        let is_lost = |&sent: &Duration| self.late.is_some() || sent + patience < now;
        self.in_flight.drain(..self.in_flight.partition_point(is_lost));
        let judged = self.sent - self.in_flight.len() as u64;

        let (stream, active) = (self.flow.traffic == Traffic::Tcp, end.saturating_sub(self.flow.start));
        let silent_until =
            if stream { Some(end) } else { (judged > self.frontier).then_some(self.last_sent) };
        let outage = silent_until.zip(self.waiting_since).map(|(until, since)| until.saturating_sub(since));
        let (newly_judged, outage) =
            (judged - std::mem::replace(&mut self.judged, judged), outage.unwrap_or_default());
        let elapsed = now - std::mem::replace(&mut self.last_sample, now);
        let interval = std::mem::replace(&mut self.interval, Tally::new());
        let time = if stream { active } else { self.receiving_time(now).max(active / 2) };
        let (sent, received) = (self.sent, self.total.packets);
        let lost = judged.saturating_sub(received + late);
        let packets =
            (!stream).then_some(PacketCounts { sent, received, lost, in_flight: sent - received - lost });
        Some([
            interval.figures(elapsed, (!stream).then_some(newly_judged), late, outage),
            FlowFigures { packets, ..self.total.figures(time, (!stream).then_some(judged), late, outage) },
        ])
    }
}

#[cfg(test)]
mod tests {
    use meshbed_model::Plan;

    use super::*;

    fn ms(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    fn meter(settings: &str) -> Meter {
        let lab = format!("links: [[a, b]]\nflows: [{{from: a, to: b, {settings}}}]");
        Meter::new(&Plan::parse(&lab, "lab".as_ref(), &[]).unwrap().flows[0])
    }

    /// The totals after 1 s, in which packet N left at 10 N ms and took each of `delays(N)` ms.
    fn totals(delays: impl Fn(u64) -> Vec<u64>) -> FlowFigures {
        let (mut meter, mut arrivals) = (meter("size: 1250"), Vec::new());
        for now in 0..1000 {
            if now % 10 == 0 {
                let number = meter.send(ms(now));
                arrivals.extend(delays(number).into_iter().map(|delay| (now + delay, number)));
            }
            for &(_, number) in arrivals.iter().filter(|&&(at, _)| at == now) {
                meter.arrive(ms(now), number, ms(number * 10));
            }
        }
        meter.sample(ms(1000)).unwrap()[1]
    }

    #[test]
    fn duplicates_count_once_and_packets_on_their_way_are_not_lost() {
        assert_eq!(totals(|_| vec![1, 2]).received_bytes, 100 * 1250);
        let slow = totals(|_| vec![200]);
        assert_eq!(slow.goodput_bps, 1e6);
        assert_eq!((slow.loss, slow.outage_s, slow.jitter_s), (Some(0.0), 0.0, Some(0.0)));
    }

    #[test]
    fn a_long_flow_takes_no_more_room_and_still_counts_each_packet_once() {
        let (mut meter, count) = (meter("size: 100"), 64 * WINDOW_WORDS as u64 + 1000);
        for _ in 0..count {
            let number = meter.send(ms(1));
            meter.arrive(ms(2), number, ms(1));
        }
        [0, count - 1].into_iter().for_each(|again| meter.arrive(ms(2), again, ms(1)));
        assert_eq!((meter.total.packets, meter.arrived.len()), (count, WINDOW_WORDS));
    }

    #[test]
    fn a_gap_is_loss_and_an_outage_even_if_it_never_ends() {
        let gap = totals(|n| if (20..50).contains(&n) { vec![] } else { vec![1] });
        assert_eq!((gap.loss, gap.outage_s), (Some(0.3), 0.3));
        let dead = totals(|n| if n < 50 { vec![1] } else { vec![] });
        assert_eq!((dead.loss, dead.outage_s), (Some(0.473684), 0.49));
    }

    #[test]
    fn a_slow_start_does_not_make_goodput_more_than_was_sent() {
        let behind_a_queue = totals(|n| vec![400_u64.saturating_sub(9 * n).max(1)]);
        assert!((0.99e6..1.01e6).contains(&behind_a_queue.goodput_bps), "{behind_a_queue:?}");
    }

    #[test]
    fn a_move_to_a_faster_path_is_no_outage() {
        let moved = totals(|n| vec![if n < 50 { 300 } else { 5 }]);
        assert!(moved.loss == Some(0.0) && moved.outage_s <= 0.01, "{moved:?}");
    }

    #[test]
    fn delays_give_percentiles_jitter_and_reordering() {
        let alternating = totals(|n| vec![1 + n % 2]);
        assert_eq!(
            [alternating.delay_s, alternating.delay_p95_s, alternating.jitter_s],
            [0.001, 0.002, 0.00099].map(Some)
        );
        let overtaken = totals(|n| vec![if n % 10 == 0 { 15 } else { 1 }]);
        assert_eq!((overtaken.reordering, overtaken.loss), (Some(0.1), Some(0.0)));
    }

    #[test]
    fn a_stream_is_measured_between_its_start_and_its_stop() {
        let mut meter = meter("kind: tcp, start: 1s, stop: 3s");
        assert_eq!(meter.sample(ms(1000)), None);
        meter.read(ms(1200), 1000);
        meter.read(ms(2900), 1000);
        let [_, total] = meter.sample(ms(5000)).unwrap();
        assert_eq!((total.goodput_bps, total.outage_s, total.loss), (8000.0, 1.7, None));
        assert_eq!(meter.sample(ms(6000)), None);
    }
}
