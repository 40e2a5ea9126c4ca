//! The wires, and what they carried.

use std::time::Duration;

use meshbed_medium::{ETHERNET_HEADER, Fate, Wire};
use meshbed_model::{Impairment, LinkId, LinkState, Plan, Purpose};
use meshbed_record::{LinkSample, Measured};

pub(crate) struct Link {
    /// As it is in effect: a link to a node that is off is cut.
    pub state: LinkState,
    lanes: [Lane; 2],
}

struct Lane {
    wire: Wire,
    since_change: Measured,
    delay: Duration,
    bytes_since_sample: usize,
}

impl Link {
    pub(crate) fn new(plan: &Plan, id: LinkId) -> Self {
        let lane = |side| Lane {
            wire: Wire::new(plan.links[id].impairments[side], plan.seed_for(Purpose::Link(id, side))),
            since_change: Measured::default(),
            delay: Duration::ZERO,
            bytes_since_sample: 0,
        };
        Self { state: LinkState::Up, lanes: [0, 1].map(lane) }
    }

    pub(crate) fn set(&mut self, state: LinkState, impairments: [Impairment; 2]) {
        self.state = state;
        for (lane, settings) in self.lanes.iter_mut().zip(impairments) {
            lane.wire.set(settings);
            (lane.since_change, lane.delay) = Default::default();
        }
    }

    /// Sends an IP packet from one end. Returns when it arrives intact, and how many copies do.
    pub(crate) fn send(&mut self, now: Duration, side: usize, length: usize) -> Option<(Duration, usize)> {
        let (lane, frame) = (&mut self.lanes[side], length + ETHERNET_HEADER);
        lane.since_change.packets += 1;
        let Some(Fate::Delivered(delivery)) =
            (self.state == LinkState::Up).then(|| lane.wire.send(now, frame))
        else {
            lane.since_change.lost += 1;
            return None;
        };
        let copies = 1 + usize::from(delivery.duplicated);
        lane.delay += delivery.at - now;
        lane.bytes_since_sample += frame * copies;
        // A checksum would catch the flipped bit.
        delivery.flipped_bit.is_none().then_some((delivery.at, copies))
    }

    pub(crate) fn sample(&mut self, link: LinkId, elapsed: Duration) -> LinkSample {
        let [forward, reverse] = self.lanes.each_mut().map(|lane| {
            let bits = std::mem::take(&mut lane.bytes_since_sample) as f64 * 8.0;
            let delay_us = lane
                .delay
                .as_micros()
                .checked_div((lane.since_change.packets - lane.since_change.lost).into());
            let (throughput_bps, delay_s) =
                ((bits / elapsed.as_secs_f64()).round() as u64, delay_us.map(|us| us as f64 / 1e6));
            Measured { throughput_bps, delay_s, ..lane.since_change }
        });
        LinkSample { link, forward, reverse }
    }
}
