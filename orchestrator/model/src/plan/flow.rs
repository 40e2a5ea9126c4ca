//! Traffic that meshbed generates between two nodes.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::NodeId;
use crate::units::{Bitrate, show_duration};
use meshbed_config::document::word;

/// A flow's place in [`Plan::flows`](crate::Plan::flows).
pub type FlowId = usize;

/// An address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Family {
    /// IPv4.
    #[serde(rename = "ipv4")]
    V4,
    /// IPv6.
    #[serde(rename = "ipv6")]
    V6,
}

impl std::fmt::Display for Family {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if *self == Self::V4 { "IPv4" } else { "IPv6" })
    }
}

impl Family {
    /// Both, in the order of their numbers.
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];
    pub(crate) const WORDS: &[(&str, Self)] = &[("ipv4", Self::V4), ("ipv6", Self::V6)];

    /// The families of a lab that has `only` one, or else both.
    pub fn both_or(only: Option<Self>) -> &'static [Self] {
        match only {
            Some(Self::V4) => &[Self::V4],
            Some(Self::V6) => &[Self::V6],
            None => &Self::BOTH,
        }
    }

    /// The bytes of an IP header and a UDP or ICMP header.
    pub fn headers(self) -> usize {
        meshbed_protocols::ip::headers(self == Self::V4)
    }
}

/// A stream of traffic.
#[derive(Clone, Debug, PartialEq)]
pub struct Flow {
    /// Unique, and any one line of text.
    pub name: String,
    /// The sender.
    pub from: NodeId,
    /// The receiver.
    pub to: NodeId,
    /// Which of their addresses it uses.
    pub family: Family,
    /// When it starts.
    pub start: Duration,
    /// When it stops; `None` is with the run.
    pub stop: Option<Duration>,
    /// What is sent.
    pub traffic: Traffic,
}

/// What a flow sends. Sizes and rates are of the payload.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Traffic {
    /// Datagrams of `size` bytes, at `rate` whenever `pattern` is sending.
    Udp { rate: Bitrate, size: usize, pattern: Pattern },
    /// One connection that sends as fast as it can.
    Tcp,
    /// Echo requests of `size` bytes, one every `interval`.
    Ping { interval: Duration, size: usize },
}

/// How datagrams are spaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    /// Evenly.
    Constant,
    /// With exponentially distributed gaps.
    Poisson,
    /// Evenly for the first time, and then not at all for the second.
    OnOff(Duration, Duration),
}

impl Traffic {
    /// The word for it in a lab file.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Udp { .. } => "udp",
            Self::Tcp => "tcp",
            Self::Ping { .. } => "ping",
        }
    }

    /// The payload of each packet; `None` for a stream.
    pub fn size(&self) -> Option<usize> {
        match *self {
            Self::Udp { size, .. } | Self::Ping { size, .. } => Some(size),
            Self::Tcp => None,
        }
    }
}

impl Flow {
    /// A payload starts with so many bytes: its number, and the time at which it was sent.
    pub const STAMP: usize = 16;

    /// Its settings other than its name and ends, as a lab file states them.
    pub fn entries(&self) -> Vec<(&'static str, String)> {
        let mut entries =
            vec![("kind", self.traffic.kind().into()), ("family", word(Family::WORDS, &self.family).into())];
        match self.traffic {
            Traffic::Udp { rate, pattern, .. } => {
                entries.push(("rate", rate.to_string()));
                match pattern {
                    Pattern::Constant => {}
                    Pattern::Poisson => entries.push(("pattern", "poisson".into())),
                    Pattern::OnOff(on, off) => {
                        entries.extend([
                            ("pattern", "on-off".into()),
                            ("on", show_duration(on)),
                            ("off", show_duration(off)),
                        ]);
                    }
                }
            }
            Traffic::Ping { interval, .. } => entries.push(("interval", show_duration(interval))),
            Traffic::Tcp => {}
        }
        entries.extend(self.traffic.size().map(|size| ("size", size.to_string())));
        entries.push(("start", show_duration(self.start)));
        entries.extend(self.stop.map(|stop| ("stop", show_duration(stop))));
        entries
    }
}
