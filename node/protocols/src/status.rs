//! What a router reports about itself. `docs/daemon.md` describes the JSON form.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::dat;
use crate::nhdp::{LinkStatus, Roles};

/// A router's view of the network.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The protocol's name.
    pub protocol: String,
    /// The name of its metric.
    #[serde(default)]
    pub metric: String,
    /// The router's identity in that protocol.
    pub router_id: String,
    /// The interfaces in use.
    pub interfaces: Vec<String>,
    /// The prefixes it originates.
    pub announced: Vec<IpNet>,
    /// The routers it hears.
    pub neighbours: Vec<Neighbour>,
    /// The routes it has learnt, selected or not.
    pub routes: Vec<Route>,
    /// The links of the whole network, as far as a link-state protocol knows them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub topology: Vec<Edge>,
    /// The names that routers publish, this one included, and their addresses.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub names: BTreeMap<String, Vec<IpAddr>>,
    /// What only this protocol has.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub detail: Value,
    /// Its queues, if it forwards by backpressure.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backpressure: Option<Backpressure>,
    /// Totals since it started.
    pub counters: Counters,
}

/// A neighbour, and the estimate of the link to it. A cost of `None` is infinite.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Neighbour {
    /// Where it is heard.
    pub interface: String,
    /// Its address on that link.
    pub address: IpAddr,
    /// What the link adds to a route's metric.
    pub cost: Option<u32>,
    /// The cost of receiving from it.
    pub rxcost: Option<u32>,
    /// The cost of sending to it, as it reports.
    pub txcost: Option<u32>,
    /// The fraction of its recent hellos that arrived.
    pub delivery: f64,
    /// The smoothed round-trip time.
    pub rtt_s: Option<f64>,
    /// The latest round-trip sample.
    pub rtt_sample_s: Option<f64>,
    /// What only this protocol has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<Detail>,
}

/// What only one protocol knows of a neighbour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Detail {
    /// OLSRv2's.
    Olsrv2(Olsrv2Link),
    /// Any other's.
    Other(Value),
}

/// A Link Tuple and its Neighbor Tuple.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Olsrv2Link {
    /// Who the neighbour is.
    pub originator: Option<IpAddr>,
    /// L_status.
    pub status: LinkStatus,
    /// How willing it is to relay.
    pub willingness: Roles<u8>,
    /// What we chose it for.
    pub mpr: Roles<bool>,
    /// What it chose us for.
    pub mpr_selector: Roles<bool>,
    /// What the metric knows.
    pub dat: dat::Report,
}

/// One direction of a link between two routers, which are named by their `router_id`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Edge {
    /// The sender.
    pub from: String,
    /// The receiver.
    pub to: String,
    /// What it adds to a route's metric.
    pub cost: u32,
}

/// A route as one neighbour announced it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Route {
    /// The destination.
    pub prefix: IpNet,
    /// Where packets would leave.
    pub interface: String,
    /// Who would get them.
    pub next_hop: IpAddr,
    /// The metric with the link's cost added; `None` is infinite.
    pub metric: Option<u32>,
    /// The router that originates the prefix.
    pub origin: String,
    /// The originator's sequence number.
    pub seqno: u16,
    /// Whether the route is known to be free of loops.
    pub feasible: bool,
    /// Whether it is in use.
    pub selected: bool,
}

/// Totals since a router started. Bytes include the IP and UDP headers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    /// Control packets sent.
    pub packets_sent: u64,
    /// Their size.
    pub bytes_sent: u64,
    /// Control packets received, the rejected ones too.
    pub packets_received: u64,
    /// Their size.
    pub bytes_received: u64,
    /// Packets dropped as malformed or from an invalid source.
    pub packets_rejected: u64,
    /// Changes made to the forwarding table.
    pub route_changes: u64,
}

/// The state of a backpressure scheduler. Levels and urgencies count packets.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Backpressure {
    /// How many flows have a queue.
    pub flows: usize,
    /// The memory that their packets take.
    pub queued_bytes: usize,
    /// The packets dropped since the start.
    pub dropped: u64,
    /// The longest and busiest queues.
    pub queues: Vec<FlowQueue>,
    /// Each interface.
    pub interfaces: Vec<InterfaceUrgency>,
}

/// One flow's queue.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlowQueue {
    /// Its identifier.
    pub flow: String,
    /// Where it goes.
    pub destination: IpAddr,
    /// Its length.
    pub level: u32,
    /// Where its packets may go.
    pub next_hops: Vec<NextHop>,
}

/// One of a flow's next hops.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NextHop {
    /// Its address on the link.
    pub next_hop: IpAddr,
    /// Where it is.
    pub interface: String,
    /// Its originator address.
    pub neighbour: IpAddr,
    /// By how much our queue is the longer.
    pub urgency: u32,
    /// The hops to the destination this way.
    pub distance: u32,
    /// The length of its queue; `None` if it reports none.
    pub level: Option<u32>,
    /// The fraction of the flow's recent packets that went this way.
    pub share: f64,
}

/// How urgently an interface is wanted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InterfaceUrgency {
    /// Its name.
    pub interface: String,
    /// The greatest urgency of any flow on it.
    pub urgency: u32,
    /// The most urgent neighbour there, and its urgency.
    pub holder: Option<(IpAddr, u32)>,
    /// The fraction of the time that it takes, if its channel is shared.
    pub channel_share: f64,
}
