//! The keys of `protocol: command`.

use meshbed_config::routing::{Conflict, Parameters};
use serde_json::Value;

use crate::units::{Quantity, boolean, verbatim};
use meshbed_config::document::{Item, Key, Shape, key};

/// Any program as a routing daemon.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CommandDaemon {
    /// A shell command that stays in the foreground.
    pub command: String,
    /// Whether its links get IPv4 addresses.
    pub link_ipv4: bool,
}

impl CommandDaemon {
    /// Whether the command names software that hides its mesh behind one interface.
    pub(super) fn runs_a_mesh_of_its_own(&self) -> bool {
        let mut words = self.command.split(|c: char| c.is_whitespace() || ";&|()'\"`".contains(c));
        words.any(|word| {
            matches!(word.rsplit('/').next(), Some("batctl" | "batadv" | "yggdrasil" | "cjdroute"))
        })
    }
}

impl Parameters for CommandDaemon {
    fn protocol(&self) -> &'static str {
        "command"
    }

    fn keys(&self) -> Vec<Key> {
        vec![
            key("command", Shape::Text, "A shell command that stays in the foreground"),
            key("link-ipv4", Quantity::Boolean, "Gives each interface an address from 169.254.0.0/16"),
        ]
    }

    fn set(&mut self, key: &str, item: Item<'_>) -> bool {
        match key {
            "command" => self.command = item.parse(verbatim).unwrap_or("?".into()),
            "link-ipv4" => self.link_ipv4 = item.parse(boolean).unwrap_or_default(),
            _ => return false,
        }
        true
    }

    fn entries(&self) -> Vec<(&'static str, Value)> {
        let link_ipv4 = self.link_ipv4.then(|| ("link-ipv4", "true".into()));
        std::iter::once(("command", self.command.as_str().into())).chain(link_ipv4).collect()
    }

    fn first_conflict(&self) -> Option<Conflict> {
        self.command.is_empty().then_some((&["protocol"], "protocol `command` needs a `command` to run"))
    }
}
