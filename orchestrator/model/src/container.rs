//! The container of a node with `runtime: docker`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::units::{self, Quantity, verbatim};
use meshbed_config::document::{Fields, Item, Key, Shape, key};

const RUNTIMES: &[(&str, bool)] = &[("netns", false), ("docker", true)];

/// The keys that a node inherits from the lab.
pub(crate) fn shared_keys() -> [Key; 2] {
    [
        key("runtime", Shape::keyword(RUNTIMES), "A network namespace, or a Docker container"),
        key("image", Shape::Text, "The image of a container. Default: one that meshbed makes"),
    ]
}

/// The keys of a node that say something about its container.
pub(crate) fn keys() -> impl Iterator<Item = Key> {
    shared_keys().into_iter().chain([
        key(
            "command",
            Shape::Text.or(Shape::list(Shape::Text)),
            "The container's main process: a list, or text for /bin/sh",
        ),
        key("env", Shape::entries(Shape::Text.or(Shape::Blank)), "The container's environment"),
        key("binds", Shape::list(Shape::Text), "Files of the host, as HOST:INSIDE or HOST:INSIDE:ro"),
        key("cpus", Quantity::Number, "How many processors' worth of time the container may use"),
        key("memory", Quantity::Size, "How much memory the container may use"),
    ])
}

/// What a node's container is made of.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Container {
    /// `None` has meshbed make one.
    pub image: Option<String>,
    /// A program and its arguments; empty for the image's own.
    pub command: Vec<String>,
    /// Its environment.
    pub env: BTreeMap<String, String>,
    /// What it sees of the host's files.
    pub binds: Vec<Bind>,
    /// How many processors' worth of time it may use.
    pub cpus: Option<f64>,
    /// How many bytes of memory it may use.
    pub memory: Option<u64>,
}

/// A file or folder of the host that appears in a container.
#[derive(Clone, Debug, PartialEq)]
pub struct Bind {
    /// Its absolute path on the host.
    pub host: PathBuf,
    /// Its path in the container.
    pub inside: String,
    /// Whether the container may not change it.
    pub read_only: bool,
}

impl Container {
    /// Reads `runtime` and what goes with it, from the `lab`'s keys and over them a `node`'s.
    ///
    /// Paths are relative to `folder`.
    pub(crate) fn read(lab: &Fields<'_>, node: Option<&Fields<'_>>, folder: &Path) -> Option<Self> {
        let get = |key| node.and_then(|node| node.get(key)).or(lab.get(key));
        let is_docker = get("runtime").map_or(Some(false), |item| item.keyword(RUNTIMES))?;
        if !is_docker {
            for Key { name, .. } in keys().filter(|key| key.name != "runtime") {
                node?
                    .get(name)
                    .and_then(|item| item.reject::<()>(format!("`{name}` needs `runtime: docker`")));
            }
            return None;
        }
        let own = |key| node?.get(key);
        let env = own("env").map(Item::entries).unwrap_or_default().into_iter();
        let binds = own("binds").map(Item::list).unwrap_or_default().into_iter();
        Some(Self {
            image: get("image").and_then(|item| item.parse(image)),
            command: own("command").map(command).unwrap_or_default(),
            env: env.filter_map(|(name, value)| name.parse(variable).zip(word(value))).collect(),
            binds: binds.filter_map(|item| item.parse(|text| bind(text, folder))).collect(),
            cpus: own("cpus").and_then(|item| item.parse(|text| units::number_in(text, 0.01..=4096.0))),
            memory: own("memory").and_then(|item| item.parse(memory)),
        })
    }

    /// Its keys, as a node of a lab file has them.
    pub(crate) fn entry(&self) -> Value {
        let binds = self.binds.iter().map(|bind| {
            format!("{}:{}{}", bind.host.display(), bind.inside, if bind.read_only { ":ro" } else { "" })
        });
        json!({
            "runtime": "docker", "image": self.image, "command": self.command,
            "env": Some(&self.env).filter(|env| !env.is_empty()), "binds": binds.collect::<Value>(),
            "cpus": self.cpus, "memory": self.memory.map(|bytes| format!("{bytes}B")),
        })
    }
}

/// An argument or a value, which may be empty.
fn word(item: Item<'_>) -> Option<String> {
    if item.is_blank() { Some(String::new()) } else { item.parse(verbatim) }
}

/// A list is a program and its arguments. Text is for a shell.
fn command(item: Item<'_>) -> Vec<String> {
    if item.is_list() {
        return item.list().into_iter().filter_map(word).collect();
    }
    item.parse(verbatim).map(|script| vec!["/bin/sh".into(), "-c".into(), script]).unwrap_or_default()
}

fn image(text: &str) -> Result<String, String> {
    let is_sound = text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-/:@".contains(c))
        && !text.contains("..");
    if is_sound {
        Ok(text.into())
    } else {
        Err(format!("`{text}` is not the name of an image, such as debian:12"))
    }
}

fn variable(text: &str) -> Result<String, String> {
    if text.contains(['=', '\0']) { Err(format!("`{text}` cannot name a variable")) } else { Ok(text.into()) }
}

fn memory(text: &str) -> Result<u64, String> {
    let bytes = units::bytes(text)?;
    if bytes >= 8e6 { Ok(bytes as u64) } else { Err(format!("`{text}` is too little; give at least 8MB")) }
}

fn bind(text: &str, folder: &Path) -> Result<Bind, String> {
    let (paths, read_only) =
        text.strip_suffix(":ro").map_or((text.trim_end_matches(":rw"), false), |rest| (rest, true));
    let (host, inside) = paths.rsplit_once(':').filter(|(host, inside)| !host.is_empty() && inside.starts_with('/')).ok_or_else(|| {
        format!("`{text}` is not a path, a colon and an absolute path, as in ./conf:/etc/frr or ./conf:/etc/frr:ro")
    })?;
    let path = folder.join(host);
    let host = path.canonicalize().map_err(|error| format!("{}: {error}", path.display()))?;
    Ok(Bind { host, inside: verbatim(inside)?, read_only })
}
