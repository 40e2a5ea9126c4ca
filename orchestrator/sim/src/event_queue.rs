//! What is yet to happen, in order of time and then of planning.

use std::collections::BTreeMap;
use std::time::Duration;

pub(crate) struct EventQueue<T> {
    entries: BTreeMap<(Duration, u64), T>,
    serial: u64,
}

impl<T> EventQueue<T> {
    pub(crate) fn new() -> Self {
        Self { entries: BTreeMap::new(), serial: 0 }
    }

    pub(crate) fn add(&mut self, at: Duration, entry: T) {
        self.serial += 1;
        self.entries.insert((at, self.serial), entry);
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(&T) -> bool) {
        self.entries.retain(|_, entry| keep(entry));
    }

    /// The next entry that is due before `limit`.
    pub(crate) fn next_before(&mut self, limit: Duration) -> Option<(Duration, T)> {
        let first = self.entries.first_entry().filter(|entry| entry.key().0 < limit)?;
        Some((first.key().0, first.remove()))
    }
}
