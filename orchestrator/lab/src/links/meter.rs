//! From counters that only ever grow to what one direction of a link carried lately.

use meshbed_record::Measured;

use super::Counters;
use super::engine::Totals;

/// The counters as they were at the link's last change, or for throughput at the last sample.
#[derive(Default)]
pub(super) struct Meter {
    port: Counters,
    engine: Totals,
    bytes_out: u64,
    overruns: [u64; 3],
}

impl Meter {
    pub(super) fn restart(&mut self, port: Counters, engine: Totals) {
        (self.port, self.engine, self.overruns) = (port, engine, port.overruns);
    }

    /// The frames that the kernel has had no room for at this port, since this was last asked.
    pub(super) fn overruns(&mut self, near: Counters) -> u64 {
        let before = std::mem::replace(&mut self.overruns, near.overruns);
        near.overruns.iter().zip(before).map(|(now, before)| now.saturating_sub(before)).sum()
    }

    /// The bits per second that left by the `far` port.
    pub(super) fn throughput(&mut self, far: Counters, elapsed: f64) -> u64 {
        let bytes = far.bytes_out.saturating_sub(std::mem::replace(&mut self.bytes_out, far.bytes_out));
        (bytes as f64 * 8.0 / elapsed).round() as u64
    }

    pub(super) fn by_kernel(&self, near: Counters, open: bool, throughput_bps: u64) -> Measured {
        let packets = near.packets_in.saturating_sub(self.port.packets_in);
        Measured { throughput_bps, packets, lost: if open { 0 } else { packets }, delay_s: None }
    }

    pub(super) fn by_netem(&self, near: Counters, throughput_bps: u64) -> Measured {
        let [queue, line] =
            [0, 1].map(|stage| near.netem_drops[stage].wrapping_sub(self.port.netem_drops[stage]));
        let packets = near.packets_in.saturating_sub(self.port.packets_in);
        Measured { throughput_bps, packets, lost: u64::from(queue) + u64::from(line), delay_s: None }
    }

    pub(super) fn by_engine(&self, now: Totals, throughput_bps: u64) -> Measured {
        let delay_us =
            (now.delay_us - self.engine.delay_us).checked_div(now.delivered - self.engine.delivered);
        let (packets, lost) = (now.offered - self.engine.offered, now.lost - self.engine.lost);
        Measured { throughput_bps, packets, lost, delay_s: delay_us.map(|us| us as f64 / 1e6) }
    }
}
