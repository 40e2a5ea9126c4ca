//! A lock on writing routes, which the daemons of a large lab share.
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
/// After this it writes without the lock, as whoever holds it may have been stopped.
const MAX_WAIT: Duration = Duration::from_secs(30);

pub(crate) struct RouteLock {
    file: File,
    waiting_since: Option<Duration>,
    pub retry_at: Option<Duration>,
}

impl RouteLock {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        Ok(Self { file: File::create(path)?, waiting_since: None, retry_at: None })
    }

    /// Whether routes that can wait for `patience` are to be written now. If so, [`release`](Self::release) the lock
    /// after that.
    pub(crate) fn acquire(&mut self, now: Duration, max_delay: Duration) -> bool {
        let waited = now - *self.waiting_since.get_or_insert(now);
        let left = max_delay.min(MAX_WAIT).saturating_sub(waited);
        if matches!(self.file.try_lock(), Err(TryLockError::WouldBlock)) && !left.is_zero() {
            let next = now + waited.clamp(RETRY[0], RETRY[1]).min(left);
            self.retry_at = self.retry_at.filter(|&at| at > now).or(Some(next));
            return false;
        }
        (self.waiting_since, self.retry_at) = (None, None);
        true
    }

    pub(crate) fn release(&self) {
        self.file.unlock().ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_holds_the_lock_until_it_releases_it_or_keeps_it_too_long() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let [mut first, mut second] = [(); 2].map(|()| RouteLock::open(file.path()).unwrap());
        assert!(
            first.acquire(Duration::ZERO, Duration::MAX) && !second.acquire(Duration::ZERO, Duration::MAX)
        );
        assert_eq!(second.retry_at, Some(RETRY[0]));
        first.release();
        assert!(second.acquire(RETRY[0], Duration::MAX) && second.retry_at.is_none());
        assert!(!first.acquire(RETRY[1], Duration::MAX) && first.acquire(RETRY[1] + MAX_WAIT, Duration::MAX));
        assert!(first.acquire(MAX_WAIT * 2, Duration::ZERO));
    }
}
