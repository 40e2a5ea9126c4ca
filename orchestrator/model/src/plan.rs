//! A lab with every name resolved and every default filled in.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::time::Duration;

use rand::{Rng, SeedableRng};

use crate::document::Source;
use crate::{Expectation, Impairment, Override, Problems, Routing, Scheduled, lab};

/// A node's place in [`Plan::nodes`].
pub type NodeId = usize;
/// A link's place in [`Plan::links`].
pub type LinkId = usize;

/// A checked lab.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// Any text; [`slug`](crate::slug) makes it fit for a path.
    pub name: String,
    /// Every random choice follows from it.
    pub seed: u64,
    /// How long it runs; `None` is until it is interrupted.
    pub duration: Option<Duration>,
    /// The routers.
    pub nodes: Vec<Node>,
    /// The wires.
    pub links: Vec<Link>,
    /// What happens, in order of time.
    pub events: Vec<Scheduled>,
    /// What should be true.
    pub expectations: Vec<Expectation>,
    /// What was merged, assumed or left out on the way here.
    pub notes: Vec<String>,
}

/// A router.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    /// Unique, and safe as a host name and a file name.
    pub name: String,
    /// Any text, to show in place of the name.
    pub label: Option<String>,
    /// Its /32.
    pub ipv4: Ipv4Addr,
    /// Its /128.
    pub ipv6: Ipv6Addr,
    /// Metres east and north.
    pub position: Option<[f64; 2]>,
    /// Latitude and longitude in degrees.
    pub location: Option<[f64; 2]>,
    /// What it runs.
    pub routing: Routing,
}

impl Node {
    /// The node with the number `id`, and its addresses.
    pub(crate) fn new(id: NodeId, name: String, routing: Routing) -> Self {
        let number = id as u16 + 1;
        Self {
            name,
            label: None,
            ipv4: Ipv4Addr::from_bits(0x0a00_0000 + u32::from(number)),
            ipv6: Ipv6Addr::new(0xfd6d, 0, 0, 0, 0, 0, 0, number),
            position: None,
            location: None,
            routing,
        }
    }
}

/// A wire between two nodes. Each pair holds the first end's value, then the second's.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    /// The nodes it joins.
    pub ends: [NodeId; 2],
    /// The N of each end's `ethN`.
    pub ports: [u32; 2],
    /// What happens to the packets that each end sends.
    pub impairments: [Impairment; 2],
    /// The largest IP packet.
    pub mtu: u32,
}

impl Link {
    pub(crate) const DEFAULT_MTU: u32 = 1500;

    /// The name of the interface at end 0 or 1.
    pub fn interface(&self, side: usize) -> String {
        format!("eth{}", self.ports[side])
    }

    /// Whether it joins these two nodes, either way round.
    pub fn joins(&self, [a, b]: [NodeId; 2]) -> bool {
        self.ends == [a, b] || self.ends == [b, a]
    }
}

/// What a derived seed is for, so that no two uses share one.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    /// A generated topology.
    Topology,
    /// The packets that one end of a link sends.
    Link(LinkId, usize),
    /// A node's daemon, and how often it was started before.
    Daemon(NodeId, usize),
}

impl Purpose {
    pub(crate) fn seed(self, lab_seed: u64) -> u64 {
        let (kind, a, b) = match self {
            Self::Topology => (0, 0, 0),
            Self::Link(link, side) => (1, link, side),
            Self::Daemon(node, starts) => (2, node, starts),
        };
        [kind, a as u64, b as u64]
            .into_iter()
            .fold(lab_seed, |seed, part| rand_pcg::Pcg64Mcg::seed_from_u64(seed).next_u64() ^ part)
    }
}

impl Plan {
    /// Reads a lab file, or a topology in a format that can be imported.
    pub fn load(path: &Path, overrides: &[Override]) -> Result<Self, Problems> {
        lab::read(Source::read(path)?, path, overrides)
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn parse(text: &str, path: &Path, overrides: &[Override]) -> Result<Self, Problems> {
        lab::read(Source { name: path.display().to_string(), text: text.into() }, path, overrides)
    }

    /// The seed of one independent stream of random numbers.
    pub fn seed_for(&self, purpose: Purpose) -> u64 {
        purpose.seed(self.seed)
    }

    /// For each node, its links in the order of its interfaces, and which end of each it is.
    pub fn ports(&self) -> Vec<Vec<(LinkId, usize)>> {
        let mut ports = vec![Vec::new(); self.nodes.len()];
        for (id, link) in self.links.iter().enumerate() {
            for (side, node) in link.ends.into_iter().enumerate() {
                ports[node].push((id, side));
            }
        }
        ports
    }
}
