//! The extension's parameters.

use std::time::Duration;

use crate::FlowId;
use crate::rfc5148::Timing;

/// The scheduler looks at every queue for every packet, so there cannot be many more.
pub(super) const MAX_FLOWS: usize = 1024;

/// What tells flows apart (section 6.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Identifier {
    /// The destination address.
    Destination = 1,
    /// Both addresses.
    Addresses = 2,
    /// Both addresses, the protocol and any ports.
    Full = 3,
}

impl Identifier {
    pub(super) fn of(self, flow: FlowId) -> FlowId {
        match self {
            Self::Destination => FlowId { source: None, protocol: None, ports: None, ..flow },
            Self::Addresses => FlowId { protocol: None, ports: None, ..flow },
            Self::Full => flow,
        }
    }
}

/// The queue level assumed for a neighbour that reports none (section 9).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BasicNeighbours {
    /// More than that of any other next hop.
    Last,
    /// The mean of the other next hops.
    Average,
}

/// The parameters of section 10, and those of the scheduler. Each `None` follows from the others.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// Whether the extension runs.
    pub enabled: bool,
    /// What a flow is.
    pub identifier: Identifier,
    /// How routers without the extension are seen.
    pub basic_neighbours: BasicNeighbours,
    /// QR_INTERVAL.
    pub qr_interval: Duration,
    /// UR_INTERVAL.
    pub ur_interval: Option<Duration>,
    /// QR_HOLD_TIME.
    pub qr_hold_time: Option<Duration>,
    /// UR_HOLD_TIME.
    pub ur_hold_time: Option<Duration>,
    /// BP_HOLD_TIME.
    pub bp_hold_time: Option<Duration>,
    /// A queue that has changed by this many packets is reported at once. `None` turns that off.
    pub qr_threshold: Option<u32>,
    /// The least time between two such reports.
    pub qr_min_interval: Duration,
    /// The message type of QRs.
    pub qr_type: u8,
    /// The message type of URs.
    pub ur_type: u8,
    /// The most packets in one flow's queue. `None` grows with the rate of its next hops.
    pub queue_limit: Option<u32>,
    /// Past this many bytes in all queues, only flows with an empty one are let in, up to twice as many.
    pub queue_memory: usize,
    /// A packet that has waited this long is dropped.
    pub queue_timeout: Duration,
    /// A next hop off the ordinary route is used only at an urgency above this.
    pub detour_threshold: u32,
    /// Whether neighbours compete for each interface's channel. `None` takes radios to be so.
    pub shared_channel: Option<bool>,
    /// How long a TCP segment for this router waits for those before it. `None` turns that off.
    pub resequence: Option<Duration>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            enabled: false,
            identifier: Identifier::Destination,
            basic_neighbours: BasicNeighbours::Last,
            qr_interval: Duration::from_millis(300),
            ur_interval: None,
            qr_hold_time: None,
            ur_hold_time: None,
            bp_hold_time: None,
            qr_threshold: Some(8),
            qr_min_interval: Duration::from_millis(5),
            qr_type: 225,
            ur_type: 224,
            queue_limit: None,
            queue_memory: 4_000_000,
            queue_timeout: Duration::from_secs(1),
            detour_threshold: 8,
            shared_channel: None,
            resequence: Some(Duration::from_millis(50)),
        }
    }
}

impl Config {
    /// The most packets in the queue of a flow that may leave at `bitrate`.
    ///
    /// On a fast link a fixed limit is less than a TCP sender's bursts, so the queue holds 10 ms of full packets.
    pub(super) fn queue_limit(&self, bitrate: u64) -> u32 {
        self.queue_limit.unwrap_or((bitrate / (100 * 1500 * 8)).clamp(128, 1024) as u32)
    }

    /// UR_INTERVAL, as it is in effect.
    pub fn ur_interval(&self) -> Duration {
        self.ur_interval.unwrap_or(self.qr_interval / 8)
    }

    /// QR_HOLD_TIME, as it is in effect.
    pub fn qr_hold_time(&self) -> Duration {
        self.qr_hold_time.unwrap_or(3 * self.qr_interval)
    }

    /// UR_HOLD_TIME, as it is in effect.
    pub fn ur_hold_time(&self) -> Duration {
        self.ur_hold_time.unwrap_or(3 * self.ur_interval())
    }

    /// BP_HOLD_TIME, as it is in effect. The draft proposes no value.
    pub fn bp_hold_time(&self) -> Duration {
        self.bp_hold_time.unwrap_or(3 * self.qr_hold_time())
    }

    /// Those of QRs and of URs (section 10.4).
    pub(super) fn timings(&self) -> [Timing; 2] {
        [self.qr_interval, self.ur_interval()]
            .map(|interval| Timing::new(interval, Duration::ZERO, interval / 4))
    }
}
