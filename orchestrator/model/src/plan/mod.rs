//! A lab with every name resolved and every default filled in.

pub(crate) mod flow;
pub(crate) mod mobility;
pub(crate) mod observer;
pub(crate) mod radio;
pub(crate) mod schedule;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;
use meshbed_protocols::LinkReport;
use rand::{Rng, RngExt, SeedableRng};

use crate::{
    Channel, Container, Expectation, Family, Flow, FlowId, Impairment, Motion, Observer, Radio, RadioPair,
    Routing, Scheduled,
};

/// A node's place in [`Plan::nodes`].
pub type NodeId = usize;
/// A link's place in [`Plan::links`].
pub type LinkId = usize;

/// A checked lab.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// Any text; [`slug`](crate::slug) makes it fit for a path.
    pub name: String,
    /// Every random choice follows from it.
    pub seed: u64,
    /// How long it runs; `None` is until it is interrupted.
    pub duration: Option<Duration>,
    /// Each daemon starts at a random time up to this.
    pub stagger: Duration,
    /// How it asks to be judged; `None` leaves that to [`observer`](Self::observer).
    pub observe: Option<Observer>,
    /// A simulation judges routes, and a real run starts a round of probes, only this often.
    pub observe_interval: Option<Duration>,
    /// The routers.
    pub nodes: Vec<Node>,
    /// The wires, and behind them the pairs of radios that may hear each other.
    pub links: Vec<Link>,
    /// The radio channels.
    pub channels: Vec<Channel>,
    /// The radios, in the order of their nodes.
    pub radios: Vec<Radio>,
    /// The traffic.
    pub flows: Vec<Flow>,
    /// What happens, in order of time.
    pub events: Vec<Scheduled>,
    /// What should be true.
    pub expectations: Vec<Expectation>,
    /// What was merged, assumed or left out on the way here.
    pub notes: Vec<String>,
    /// What was taken out because it cannot be run.
    pub skipped: Vec<String>,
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
    /// Which of the two it is given. All nodes of a lab have the same.
    pub families: &'static [Family],
    /// Metres east and north, at time 0.
    pub position: Option<[f64; 2]>,
    /// How it moves from there.
    pub motion: Option<Motion>,
    /// Latitude and longitude in degrees.
    pub location: Option<[f64; 2]>,
    /// What it runs.
    pub routing: Routing,
    /// What its daemon announces besides its own addresses.
    pub announce: Vec<IpNet>,
    /// The prefixes of the hosts behind it, which it announces too.
    pub hosts: Vec<IpNet>,
    /// `None` for a plain network namespace.
    pub container: Option<Container>,
    /// How many wires end at it.
    pub(crate) wires: u32,
}

impl Node {
    /// Its address in one family.
    pub fn address(&self, family: Family) -> IpAddr {
        if family == Family::V4 { self.ipv4.into() } else { self.ipv6.into() }
    }

    /// The same, if it is given that family.
    pub fn given_address(&self, family: Family) -> Option<IpAddr> {
        self.families.contains(&family).then(|| self.address(family))
    }

    /// The addresses that it is given.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.families.iter().map(|&family| self.address(family))
    }

    /// What its daemon announces, starting with its own addresses.
    pub fn prefixes(&self) -> Vec<IpNet> {
        self.addresses().map(IpNet::from).chain(self.announce.iter().chain(&self.hosts).copied()).collect()
    }

    /// The node with the number `id`, and its addresses.
    pub(crate) fn new(id: NodeId, name: String, routing: Routing) -> Self {
        let number = id as u16 + 1;
        Self {
            name,
            label: None,
            ipv4: Ipv4Addr::from_bits(0x0a00_0000 + u32::from(number)),
            ipv6: Ipv6Addr::new(0xfd6d, 0, 0, 0, 0, 0, 0, number),
            families: &Family::BOTH,
            position: None,
            motion: None,
            location: None,
            routing,
            announce: Vec::new(),
            hosts: Vec::new(),
            container: None,
            wires: 0,
        }
    }
}

/// A wire, or a pair of radios. Each array holds the first end's value, then the second's.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    /// The nodes it joins.
    pub ends: [NodeId; 2],
    /// The N of each end's `ethN` or `wlanN`.
    pub ports: [u32; 2],
    /// What happens to the packets that each end sends.
    pub impairments: [Impairment; 2],
    /// The largest IP packet.
    pub mtu: u32,
    /// `None` for a wire.
    pub pair: Option<RadioPair>,
}

impl Link {
    /// That of every radio, and of a wire that names none.
    pub const DEFAULT_MTU: u32 = 1500;

    /// The name of the interface at end 0 or 1.
    pub fn interface(&self, side: usize) -> String {
        if self.pair.is_some() { format!("wlan{}", self.ports[side]) } else { wire_name(self.ports[side]) }
    }

    /// One text for people, from one about each direction.
    pub fn both_ways([forward, reverse]: [String; 2]) -> String {
        if forward == reverse { forward } else { format!("{forward}; reverse: {reverse}") }
    }

    /// What the router at end 0 or 1 is told about the link while it has these settings.
    pub fn report(impairments: &[Impairment; 2], side: usize) -> LinkReport {
        let [outgoing_bitrate_bps, bitrate_bps] =
            [side, 1 - side].map(|from| Some(impairments[from].nominal_rate().0));
        LinkReport { bitrate_bps, outgoing_bitrate_bps, ..LinkReport::default() }
    }

    /// Whether it joins these two nodes, either way round.
    pub fn joins(&self, [a, b]: [NodeId; 2]) -> bool {
        self.ends == [a, b] || self.ends == [b, a]
    }
}

fn wire_name(port: u32) -> String {
    format!("eth{port}")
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
    /// The time at which a node's daemon first starts.
    Start(NodeId),
    /// A flow's gaps.
    Flow(FlowId),
    /// One entry of `churn`.
    Churn(usize),
    /// Backoffs and frame errors.
    Air,
    /// What stands between two nodes.
    Shadowing([NodeId; 2]),
    /// Where a roaming node starts.
    Position(NodeId),
    /// Where it goes.
    Motion(NodeId),
}

impl Purpose {
    pub(crate) fn seed(self, lab_seed: u64) -> u64 {
        let (kind, a, b) = match self {
            Self::Topology => (0, 0, 0),
            Self::Link(link, side) => (1, link, side),
            Self::Daemon(node, starts) => (2, node, starts),
            Self::Start(node) => (3, node, 0),
            Self::Flow(flow) => (4, flow, 0),
            Self::Churn(entry) => (5, entry, 0),
            Self::Air => (6, 0, 0),
            Self::Shadowing([a, b]) => (7, a, b),
            Self::Position(node) => (8, node, 0),
            Self::Motion(node) => (9, node, 0),
        };
        [kind, a as u64, b as u64]
            .into_iter()
            .fold(lab_seed, |seed, part| rand_pcg::Pcg64Mcg::seed_from_u64(seed).next_u64() ^ part)
    }
}

impl Plan {
    /// The names of a node's interfaces: its wires, and then its radios.
    pub fn interfaces(&self, node: NodeId) -> Vec<String> {
        let wired = (1..=self.nodes[node].wires).map(wire_name);
        wired.chain(self.radios_of(node).map(|radio| self.radios[radio].interface())).collect()
    }

    /// The address family of a lab that has only one.
    pub fn only_family(&self) -> Option<Family> {
        if let &[only] = self.nodes.first()?.families { Some(only) } else { None }
    }

    /// The seed of one independent stream of random numbers.
    pub fn seed_for(&self, purpose: Purpose) -> u64 {
        purpose.seed(self.seed)
    }

    /// When each node's daemon first starts, from the earliest on.
    pub fn starts(&self) -> Vec<(Duration, NodeId)> {
        let share = |node| rand_pcg::Pcg64Mcg::seed_from_u64(self.seed_for(Purpose::Start(node))).random();
        let mut starts: Vec<_> =
            (0..self.nodes.len()).map(|node| (self.stagger.mul_f64(share(node)), node)).collect();
        starts.sort();
        starts
    }

    /// The links that are wires. They come first, so they have the same numbers here.
    pub fn wires(&self) -> &[Link] {
        &self.links[..self.links.partition_point(|link| link.pair.is_none())]
    }

    /// The wires among one node's [`ports`](Self::ports).
    pub fn wires_among(&self, ports: &[(LinkId, usize)]) -> Vec<LinkId> {
        ports.iter().map(|&(link, _)| link).filter(|&link| self.links[link].pair.is_none()).collect()
    }

    /// For each node, its links and which end of each it is. Wires come first, in the order of its interfaces.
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
