//! When a flow's packets are sent.

use std::time::Duration;

use meshbed_model::{Flow, Pattern, Traffic};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// The times at which a flow sends its packets. A stream has none.
pub fn send_times(flow: &Flow, seed: u64) -> impl Iterator<Item = Duration> + Send + use<> {
    let (gap, pattern) = match flow.traffic {
        Traffic::Udp { rate, size, pattern } => (Some(rate.time_for(size)), pattern),
        Traffic::Ping { interval, .. } => (Some(interval), Pattern::Constant),
        Traffic::Tcp => (None, Pattern::Constant),
    };
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    // The time spent sending, which leaves out the pauses.
    let sending = std::iter::successors(gap.map(|_| Duration::ZERO), move |&time| {
        let scale = if pattern == Pattern::Poisson { -(1.0 - rng.random::<f64>()).ln() } else { 1.0 };
        Some(time + gap?.mul_f64(scale))
    });
    let pauses = move |time: Duration| match pattern {
        Pattern::OnOff(on, off) => off.mul_f64((time.as_nanos() / on.as_nanos()) as f64),
        _ => Duration::ZERO,
    };
    let (start, stop) = (flow.start, flow.stop.unwrap_or(Duration::MAX));
    sending.map(move |time| start + time + pauses(time)).take_while(move |&time| time < stop)
}

#[cfg(test)]
mod tests {
    use meshbed_model::Plan;

    use super::*;

    /// In milliseconds, for packets that are 10 ms apart at the flow's rate.
    fn times(settings: &str) -> Vec<u128> {
        let lab =
            format!("links: [[a, b]]\nflows: [{{from: a, to: b, size: 1250, rate: 1mbit, {settings}}}]");
        let plan = Plan::parse(&lab, "lab".as_ref(), &[]).unwrap();
        send_times(&plan.flows[0], 1).map(|time| time.as_millis()).collect()
    }

    #[test]
    fn constant_and_on_off_flows_keep_their_times() {
        assert_eq!(times("start: 5ms, stop: 35ms"), [5, 15, 25]);
        assert_eq!(times("pattern: on-off, on: 20ms, off: 80ms, stop: 201ms"), [0, 10, 100, 110, 200]);
    }

    #[test]
    fn a_poisson_flow_has_its_rate_and_exponential_gaps() {
        let times = times("pattern: poisson, stop: 1000s");
        let long = times.windows(2).filter(|two| two[1] - two[0] > 20).count() as f64 / times.len() as f64;
        assert!(times.len().abs_diff(100_000) < 1500 && (long - (-2.05_f64).exp()).abs() < 0.01, "{long}");
    }
}
