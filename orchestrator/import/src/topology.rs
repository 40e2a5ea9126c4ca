//! What every format is read into.

use std::time::Duration;

use meshbed_config::units::{Bitrate, Probability};

/// The most nodes of any lab.
pub const MAX_NODES: usize = 10_000;
/// The most links of any lab.
pub const MAX_LINKS: usize = 100_000;

/// What to say about a topology that is past those limits.
pub fn too_large() -> String {
    format!("a lab has at most {MAX_NODES} nodes and {MAX_LINKS} links")
}

/// Another tool's network. It has at least one node, and at most one link between any two.
#[derive(Debug, Default)]
pub struct Topology {
    /// In the order of the file.
    pub nodes: Vec<Node>,
    /// Likewise.
    pub links: Vec<Link>,
    /// What was merged, assumed or left out.
    pub notes: Vec<String>,
}

/// A router.
#[derive(Debug)]
pub struct Node {
    /// Unique, and safe as a host name and a file name.
    pub name: String,
    /// What the file calls it, if that is something else.
    pub label: Option<String>,
    /// Latitude and longitude in degrees.
    pub location: Option<[f64; 2]>,
}

/// A link between two different nodes.
#[derive(Debug)]
pub struct Link {
    /// Their places in [`Topology::nodes`].
    pub ends: [usize; 2],
    /// What happens to the packets that each end sends.
    pub directions: [Direction; 2],
}

/// What a file says about one direction of a link.
#[derive(Clone, Copy, Debug, Default)]
pub struct Direction {
    /// The one-way delay.
    pub delay: Option<Duration>,
    /// How much the delay varies either way.
    pub jitter: Option<Duration>,
    /// The share of packets lost.
    pub loss: Option<Probability>,
    /// The rate of frames.
    pub rate: Option<Bitrate>,
}

impl Direction {
    /// One that delivers this share of its packets.
    pub(crate) fn delivering(share: f64) -> Self {
        Self { loss: (share < 1.0).then(|| Probability::new(1.0 - share)), ..Self::default() }
    }
}
