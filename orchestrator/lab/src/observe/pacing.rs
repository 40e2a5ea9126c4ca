//! Sending probes at a bounded rate, each until one of its packets arrives or its tries are spent.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use meshbed_record::Probe;
use tokio::time::{Instant, sleep_until};

/// How often arrivals are looked for.
const POLL: Duration = Duration::from_millis(5);

/// What carries the packets of some probes, which it knows by their numbers.
pub(super) trait Carrier {
    /// Returns whether the packet left its node.
    fn send(&mut self, probe: usize) -> bool;

    /// The probes of which a packet has arrived since this was last asked.
    fn arrivals(&mut self) -> Vec<usize>;
}

/// Gives each probe with the number of its packets that were sent, and whether one arrived.
pub(super) async fn send_all(
    probes: Vec<Probe>,
    gap: Duration,
    carrier: &mut impl Carrier,
) -> Vec<(Probe, u32, bool)> {
    let start = Instant::now();
    let mut outcomes: Vec<_> = probes.into_iter().map(|probe| (probe, 0, false)).collect();
    // When each is next due, and how often it has been tried.
    let mut waiting: BinaryHeap<_> = (0..outcomes.len()).map(|number| Reverse((start, number, 0))).collect();
    let mut free_at = start;
    loop {
        let now = Instant::now();
        carrier.arrivals().into_iter().for_each(|number| outcomes[number].2 = true);
        // Time that was not used is not saved up for a burst.
        free_at = free_at.max(now.checked_sub(POLL).unwrap_or(now));
        let wake = loop {
            let Some(&Reverse((due, number, tried))) = waiting.peek() else { return outcomes };
            let (probe, sent, arrived) = &mut outcomes[number];
            let is_spent = tried == probe.tries;
            let due = if is_spent { due } else { due.max(free_at) };
            if !*arrived && due > now {
                break due;
            }
            waiting.pop();
            if !*arrived && !is_spent {
                let has_left = carrier.send(number);
                // One that has no route takes nothing from the links, but it does take the CPU.
                (*sent, free_at) =
                    (*sent + u32::from(has_left), free_at + if has_left { gap } else { gap / 20 });
                let pause = match (tried + 1 == probe.tries, *sent) {
                    (true, 0) => Duration::ZERO,
                    (true, _) => probe.patience,
                    (false, 1) if has_left => probe.patience,
                    (false, _) => probe.retry,
                };
                waiting.push(Reverse((now + pause, number, tried + 1)));
            }
        };
        sleep_until(wake.min(now + POLL)).await;
    }
}
