//! The main loop's timer.
//!
//! The runtime's own wakes the process up to twice on the way to a deadline seconds off, and once more
//! whenever a deadline moves closer. For an idle daemon, wake-ups are most of the work.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

pub(crate) struct Timer {
    timer: TimerFd,
    expiry: AsyncFd<OwnedFd>,
    start: Instant,
    armed_for: Option<Duration>,
}

impl Timer {
    /// Its deadlines count from `start`.
    pub(crate) fn new(start: Instant) -> io::Result<Self> {
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?;
        Ok(Self { expiry: watch(timer.as_fd().try_clone_to_owned()?)?, timer, start, armed_for: None })
    }

    /// Waits for the first whole millisecond after `deadline`, so that close ones share a wake-up.
    pub(crate) async fn until(&mut self, deadline: Duration) -> io::Result<()> {
        let deadline = Duration::from_millis(deadline.as_millis() as u64 + 1);
        if self.armed_for.replace(deadline) != Some(deadline) {
            // Zero would disarm it.
            let wait = deadline.saturating_sub(self.start.elapsed()).max(Duration::from_nanos(1));
            self.timer.set(Expiration::OneShot(wait.into()), TimerSetTimeFlags::empty())?;
        }
        self.expiry.readable().await?.clear_ready();
        self.armed_for = None;
        Ok(())
    }
}

/// Has the runtime say when a descriptor becomes readable.
#[expect(unsafe_code, reason = "no safe wrapper adds a descriptor to epoll")]
pub(crate) fn watch(descriptor: OwnedFd) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: an `OwnedFd` stays open for as long as the `AsyncFd` owns it.
    Ok(unsafe { AsyncFd::register_with_interest(descriptor, Interest::READABLE) }?)
}
