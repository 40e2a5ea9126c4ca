//! The keys of `protocol: command`.

use ipnet::IpNet;
use meshbed_protocols::Router;
use serde_json::Value;

use super::parameter::{AnySettings, Conflict};
use crate::container::verbatim;
use crate::document::{Item, Key, Shape, key};
use crate::units::{Quantity, boolean};

/// Any program as a routing daemon.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CommandDaemon {
    /// A shell command that stays in the foreground.
    pub command: String,
    /// Whether its links get IPv4 addresses.
    pub link_ipv4: bool,
}

impl AnySettings for CommandDaemon {
    fn keys(&self, _: &str) -> Vec<Key> {
        vec![
            key("command", Shape::Text, "command: A shell command that stays in the foreground"),
            key(
                "link-ipv4",
                Quantity::Boolean,
                "command: Gives each interface an address from 169.254.0.0/16",
            ),
        ]
    }

    fn metrics(&self) -> Vec<&'static str> {
        Vec::new()
    }

    fn set(&mut self, key: &str, item: Item<'_>, _: Option<&str>) -> bool {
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

    fn start(&self, _: &[IpNet], _: u64) -> Option<Box<dyn Router>> {
        None
    }
}
