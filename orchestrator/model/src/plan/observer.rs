//! How a lab is judged.

use serde::{Deserialize, Serialize};

use crate::{Check, Plan};

/// What tells whether packets get from one node to another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Observer {
    /// The nodes' rules and routing tables.
    #[default]
    Routes,
    /// Real packets between every pair.
    Probes,
}

impl Observer {
    /// The values of `observe`.
    pub(crate) const WORDS: &[(&str, Option<Self>)] =
        &[("auto", None), ("routes", Some(Self::Routes)), ("probes", Some(Self::Probes))];
}

impl Plan {
    /// How it is judged: as it says, or else as its daemons need.
    pub fn observer(&self) -> Observer {
        let needs_probes = || self.nodes.iter().any(|node| node.routing.bypasses_routing_table());
        self.observe.unwrap_or_else(|| if needs_probes() { Observer::Probes } else { Observer::Routes })
    }

    /// Says why probes were chosen, and which expectations they cannot meet.
    pub(crate) fn note_what_probes_miss(&mut self) {
        if self.observer() == Observer::Routes {
            return;
        }
        let chosen =
            self.nodes.iter().find(|node| self.observe.is_none() && node.routing.bypasses_routing_table());
        let chosen = chosen.map(|node| {
            format!(
                "the daemon of {} forwards outside the routing table, so the lab is judged by probes",
                node.name
            )
        });
        let blind = self.expectations.iter().filter(|expectation| match &expectation.check {
            Check::Path(_) => true,
            Check::Figures(_, bounds) => bounds.iter().any(|bound| bound.figure.needs_routes()),
            Check::Converged(_) | Check::Run(..) => false,
        });
        let blind = blind.map(|expectation| {
            format!("probes do not show routes, so this cannot pass: {}", expectation.describe(self))
        });
        let notes: Vec<_> = chosen.into_iter().chain(blind).collect();
        self.notes.extend(notes);
    }
}
