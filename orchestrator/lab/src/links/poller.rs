//! Sleeping until a socket is readable or a time has come, to within microseconds.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::EventFd;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

/// The token of the waker.
pub(crate) const WAKER: usize = usize::MAX;
const TIMER: usize = usize::MAX - 1;

pub(crate) struct Poller {
    epoll: Epoll,
    /// epoll's own timeout counts whole milliseconds.
    timer: TimerFd,
    armed_for: Option<Instant>,
}

impl Poller {
    pub(crate) fn new(waker: &EventFd) -> nix::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let timer =
            TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK)?;
        epoll.add(&timer, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, TIMER as u64))?;
        epoll.add(waker, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, WAKER as u64))?;
        Ok(Self { epoll, timer, armed_for: None })
    }

    pub(crate) fn watch(&self, socket: impl AsFd, token: usize) -> nix::Result<()> {
        self.epoll.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, token as u64))
    }

    /// Returns the tokens of whatever is readable, which may be nothing.
    pub(crate) fn wait(
        &mut self,
        until: Option<Instant>,
    ) -> nix::Result<impl Iterator<Item = usize> + use<>> {
        let wait = until.map(|due| due.saturating_duration_since(Instant::now()));
        let timeout = if wait == Some(Duration::ZERO) { EpollTimeout::ZERO } else { EpollTimeout::NONE };
        if let Some(wait) = wait.filter(|wait| !wait.is_zero() && until != self.armed_for) {
            self.timer.set(Expiration::OneShot(wait.into()), TimerSetTimeFlags::empty())?;
            self.armed_for = until;
        }
        let mut events = [EpollEvent::empty(); 64];
        let count = match self.epoll.wait(&mut events, timeout) {
            Err(Errno::EINTR) => 0,
            count => count?,
        };
        let tokens = events.into_iter().take(count).map(|event| event.data() as usize);
        if tokens.clone().any(|token| token == TIMER) {
            self.armed_for = None;
        }
        Ok(tokens.filter(|&token| token != TIMER))
    }
}
