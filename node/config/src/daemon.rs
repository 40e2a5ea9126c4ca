//! The configuration file of `meshbed-node`. Its `routing` is that of a lab file.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use serde_json::{Value, json};

use crate::document::{Document, Shape, Source, key};
use crate::format::{FORMAT, check_format, format_key};
use crate::routing::Choice;
use crate::units::Quantity;
use crate::{Override, Problems, Protocol, units};

/// What one daemon is to do.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DaemonConfig {
    /// Its protocol and parameters.
    pub routing: Protocol,
    /// The names of its interfaces; a final `*` matches any ending.
    pub interfaces: Vec<String>,
    /// The prefixes it originates.
    pub announce: Vec<IpNet>,
    /// The path of its status socket.
    pub socket: Option<PathBuf>,
    /// Fixes its random choices. Each router, and each start, needs its own.
    pub seed: Option<u64>,
}

impl DaemonConfig {
    /// Reads the file, if there is one, with `overrides` on top.
    pub fn load(path: Option<&Path>, overrides: &[Override]) -> Result<Self, Problems> {
        let document = match path {
            Some(path) => Document::parse(Source::read(path)?, overrides)?,
            None => Document::empty(Source { name: "the command line".into(), text: "".into() }, overrides)?,
        };
        let shape = Shape::fields([
            format_key(),
            key("routing", Protocol::shape(), "The protocol and its parameters"),
            key("interfaces", Shape::list(Shape::Text), "The interfaces to route on"),
            key("announce", Shape::list(Shape::Text), "The prefixes to originate"),
            key("socket", Shape::Text, "The path of the status socket"),
            key("seed", Quantity::Integer, "Fixes every random choice"),
        ]);
        let fields = document.root(&shape).fields();
        check_format(&fields);
        let list = |key| fields.get(key).map(|item| item.list()).unwrap_or_default().into_iter();
        let config = Self {
            routing: Protocol::read(fields.get("routing").as_slice()).unwrap_or_default(),
            interfaces: list("interfaces").filter_map(|item| item.text().map(String::from)).collect(),
            announce: list("announce").filter_map(|item| item.parse(Self::prefix)).collect(),
            socket: fields.parse("socket", |text| Ok(text.into())),
            seed: fields.parse("seed", |text| units::integer(text, 0..=u64::MAX)),
        };
        document.finish(Some(config))
    }

    /// Reads a prefix to announce. A bare address stands for itself alone.
    pub fn prefix(text: &str) -> Result<IpNet, String> {
        match text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)) {
            Ok(prefix) if prefix == IpNet::trunc(&prefix) => Ok(prefix),
            Ok(prefix) => {
                Err(format!("`{text}` has bits beyond its length: {} or {}?", prefix.trunc(), prefix.addr()))
            }
            Err(_) => Err(format!("`{text}` is not a prefix, such as 10.1.0.0/16 or fd00::1/128")),
        }
    }

    /// What a file holds that [`load`](Self::load) reads back as this. Settings that it lacks are null.
    pub fn to_value(&self) -> Value {
        json!({
            "format": FORMAT,
            "routing": Value::from_iter(self.routing.to_entries()),
            "interfaces": self.interfaces,
            "announce": self.announce,
            "socket": self.socket.as_ref().map(|path| path.to_string_lossy()),
            "seed": self.seed,
        })
    }
}
