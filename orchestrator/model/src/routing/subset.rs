//! The keys of a foreign daemon that speaks one of our protocols.

use meshbed_config::document::Item;
use meshbed_config::routing::{Conflict, Parameters};
use serde_json::Value;

/// Those of a protocol's parameters that a foreign daemon has too.
#[derive(Clone, Debug, PartialEq)]
pub struct Subset<C> {
    pub(super) name: &'static str,
    pub(super) metrics: &'static [&'static str],
    pub(super) keys: &'static [&'static str],
    /// Their values. The protocol's other parameters stay at their defaults.
    pub config: Box<C>,
}

impl<C: Parameters> Parameters for Subset<C> {
    fn protocol(&self) -> &'static str {
        self.name
    }

    fn shares(&self, protocol: &str, key: &str) -> bool {
        protocol == self.config.protocol() && self.keys.contains(&key)
    }

    fn metrics(&self) -> Vec<&'static str> {
        self.metrics.into()
    }

    fn set(&mut self, key: &str, item: Item<'_>) -> bool {
        (key == "metric" || self.keys.contains(&key)) && self.config.set(key, item)
    }

    fn entries(&self) -> Vec<(&'static str, Value)> {
        self.config.entries()
    }

    fn first_conflict(&self) -> Option<Conflict> {
        self.config.first_conflict()
    }
}
