//! How far an overloaded host lets the router fall behind.

use std::time::Duration;

/// A lag is forgotten after this many times its own length.
const MEMORY: u32 = 8;
/// The margins of the timers cover a lag of this much.
const HARMLESS: Duration = Duration::from_millis(250);

/// The longest recent wait of a packet to be handled, or of a timer to be run.
#[derive(Default)]
pub(super) struct Lag {
    peak: Duration,
    at: Duration,
}

impl Lag {
    pub(super) fn get(&self, now: Duration) -> Duration {
        self.peak.saturating_sub(now.saturating_sub(self.at) / MEMORY)
    }

    /// What to add to the intervals that hellos and IHUs promise (section 3.4.1). A broken promise would
    /// change the metric of every route over the link, and so add to the overload.
    pub(super) fn slack(&self, now: Duration) -> Duration {
        self.get(now).saturating_sub(HARMLESS) * 4
    }

    /// Something that was `due` is done `now`. A wait beyond `longest` is a pause, and says no more.
    pub(super) fn note(&mut self, now: Duration, due: Duration, longest: Duration) {
        let wait = now.saturating_sub(due).min(longest);
        if wait > self.get(now) {
            *self = Self { peak: wait, at: now };
        }
    }
}
