//! Taking turns at writing routes, with the other daemons of a crowded host.
//!
//! Each IPv4 route needs a lock that all network namespaces share. Hundreds of writers would pass it round route by
//! route, at the cost of a wake-up each, and hear nothing for a minute. So one writes all that it has, and the rest
//! go on routing.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;
use std::time::Duration;

/// The next try comes after as long as the wait has lasted, within these bounds.
const RETRY: [Duration; 2] = [Duration::from_millis(2), Duration::from_secs(1)];
/// After this it writes out of turn, as whoever has the turn may have been stopped.
const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) struct Turns {
    /// Whoever has this locked has the turn.
    file: File,
    waiting_since: Option<Duration>,
    pub retry_at: Option<Duration>,
}

impl Turns {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        Ok(Self { file: File::create(path)?, waiting_since: None, retry_at: None })
    }

    /// Whether routes that can wait for `patience` are to be written now. If so, [`pass`](Self::pass) the turn on
    /// after that.
    pub(crate) fn take(&mut self, now: Duration, patience: Duration) -> bool {
        let waited = now - *self.waiting_since.get_or_insert(now);
        let left = patience.min(PATIENCE).saturating_sub(waited);
        if matches!(self.file.try_lock(), Err(TryLockError::WouldBlock)) && !left.is_zero() {
            let next = now + waited.clamp(RETRY[0], RETRY[1]).min(left);
            self.retry_at = self.retry_at.filter(|&at| at > now).or(Some(next));
            return false;
        }
        (self.waiting_since, self.retry_at) = (None, None);
        true
    }

    pub(crate) fn pass(&self) {
        self.file.unlock().ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_has_the_turn_until_it_passes_it_on_or_keeps_it_too_long() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let [mut first, mut second] = [(); 2].map(|()| Turns::open(file.path()).unwrap());
        assert!(first.take(Duration::ZERO, Duration::MAX) && !second.take(Duration::ZERO, Duration::MAX));
        assert_eq!(second.retry_at, Some(RETRY[0]));
        first.pass();
        assert!(second.take(RETRY[0], Duration::MAX) && second.retry_at.is_none());
        assert!(!first.take(RETRY[1], Duration::MAX) && first.take(RETRY[1] + PATIENCE, Duration::MAX));
        assert!(first.take(PATIENCE * 2, Duration::ZERO));
    }
}
