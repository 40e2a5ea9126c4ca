//! When our updates leave, and how far each goes. This is what makes the protocol hazy sighted.

use std::time::Duration;

use super::config::{Config, Scope};
use super::quantity::HopLimit;

/// The shortest quiet spell, in ticks, unless one is configured.
const LEAST_QUIET: u32 = 8;

/// It starts with a network-wide update.
pub(super) struct Schedule {
    next_tick: Duration,
    /// The ticks since the last network-wide update.
    count: u64,
    /// The tick that ends the interval in which a link last changed, if one has since that update.
    changed_by: Option<u64>,
    changed_at: Duration,
    refresh_at: Duration,
}

impl Schedule {
    pub(super) fn new(config: &Config, now: Duration) -> Self {
        let (next_tick, refresh_at) = (now + config.tick(), now + config.refresh_interval());
        Self { next_tick, count: 0, changed_by: None, changed_at: now, refresh_at }
    }

    pub(super) fn deadline(&self) -> Duration {
        self.next_tick
    }

    pub(super) fn count(&self) -> u64 {
        self.count
    }

    /// Whether the next update is network-wide, whatever has changed.
    pub(super) fn is_refresh_due(&self, now: Duration) -> bool {
        self.refresh_at <= now
    }

    /// Makes the next tick send a network-wide update.
    pub(super) fn refresh_soon(&mut self) {
        self.refresh_at = Duration::ZERO;
    }

    /// One of our links has changed. Returns whether adaptive mode wants that flooded at once.
    pub(super) fn note_change(
        &mut self,
        config: &Config,
        now: Duration,
        farthest: impl FnOnce() -> u32,
    ) -> bool {
        let quiet_for = now - std::mem::replace(&mut self.changed_at, now);
        self.changed_by = Some(self.count + 1);
        let at_once = config.adaptive
            && match config.quiet_time {
                Some(quiet_time) => quiet_for >= quiet_time,
                // Any shorter, and these floods would outnumber those of the schedule in a large network.
                None => {
                    quiet_for >= config.tick() * LEAST_QUIET
                        && quiet_for >= config.tick() * (farthest().next_power_of_two() / 2)
                }
            };
        if at_once {
            self.next_tick = now + config.tick();
        }
        at_once
    }

    /// Counts a tick, and gives the hop limit of the update that is due with it.
    pub(super) fn tick(
        &mut self,
        config: &Config,
        now: Duration,
        farthest: impl FnOnce() -> u32,
    ) -> Option<HopLimit> {
        self.next_tick = (self.next_tick + config.tick()).max(now + config.tick() / 2);
        self.count += 1;
        if self.is_refresh_due(now) {
            return Some(HopLimit::NETWORK);
        }
        // 2^j, the largest power of two that divides the count.
        let window = 1 << self.count.trailing_zeros();
        self.changed_by.filter(|&tick| tick > self.count - window)?;
        let limit = u8::try_from(2 * window).ok().filter(|_| config.scope == Scope::Hazy);
        Some(limit.filter(|&limit| u32::from(limit) < farthest()).map_or(HopLimit::NETWORK, HopLimit))
    }

    /// A network-wide update has left, so the count starts again.
    pub(super) fn restart(&mut self, config: &Config, now: Duration) {
        (self.count, self.changed_by, self.refresh_at) = (0, None, now + config.refresh_interval());
    }
}
