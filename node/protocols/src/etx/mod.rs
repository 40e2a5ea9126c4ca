//! ETX beacons, as CUWiN's design note ("the note") describes them: who is in range, and what each link costs.
//!
//! This module makes and reads beacons. Whether they travel alone or on another protocol's messages is
//! up to its user.

mod config;
mod history;
mod length;
mod peer;
mod quantity;
mod sender;
#[cfg(test)]
mod tests;
mod wire;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use rand_pcg::Pcg32;

pub use self::config::{Config, LinkCost};
use self::history::{WIDTH, size_class};
pub(crate) use self::length::LengthModel;
pub(crate) use self::peer::{Peer, State, Verdict};
pub(crate) use self::quantity::Cost;
pub use self::quantity::Interval;
use self::quantity::SeqNo;
use self::sender::Sender;
use self::wire::PeerBlock;
pub(crate) use self::wire::{Beacon, Radio};
use crate::admission::{MAX_NEIGHBOURS, MAX_UNICAST_NEIGHBOURS, RecentSenders};
use crate::ip::embed;
use crate::{Interface, LinkReport};

/// Our beacons and our neighbours' on one interface.
pub(crate) struct Etx {
    config: Config,
    sender: Sender,
    peers: BTreeMap<Ipv6Addr, Peer>,
    recent_senders: RecentSenders,
    /// What the link layer says of each neighbour, and under `None` of all the others.
    radios: BTreeMap<Option<Ipv6Addr>, Radio>,
    /// Where the next list of peer blocks starts, when they do not all fit one beacon: that of the
    /// established neighbours, and that of the others.
    rotation: [usize; 2],
}

/// The beacons of one interval.
pub(crate) struct Round {
    pub broadcast: Vec<u8>,
    /// A short copy for each Missing neighbour.
    pub unicast: Vec<(IpAddr, Vec<u8>)>,
}

impl Etx {
    /// The first beacon is due at `start`.
    pub(crate) fn new(config: Config, interval: Interval, start: Duration) -> Self {
        Self {
            config,
            sender: Sender::new(interval, start),
            peers: BTreeMap::new(),
            radios: BTreeMap::new(),
            recent_senders: RecentSenders::default(),
            rotation: [0; 2],
        }
    }

    /// When [`round`](Self::round) or [`expire`](Self::expire) next has something to do.
    pub(crate) fn deadline(&self) -> Duration {
        self.peers.values().map(Peer::deadline).fold(self.sender.due(), Duration::min)
    }

    /// Counts the beacons that are overdue, and forgets those who have long been silent.
    pub(crate) fn expire(&mut self, now: Duration) {
        self.peers.retain(|_, peer| peer.expire(now));
    }

    /// The beacons to send, if it is time. The broadcast one will have `overhead` octets of headers.
    pub(crate) fn round(
        &mut self,
        now: Duration,
        mtu: usize,
        overhead: usize,
        rng: &mut Pcg32,
    ) -> Option<Round> {
        if now < self.sender.due() || !self.sender.take_turn(now, self.config.withhold(), rng) {
            return None;
        }
        let fit = mtu.saturating_sub(overhead + wire::MAX_HEADER) / wire::MAX_BLOCK;
        let blocks = self.next_blocks(fit);
        let beacon = self.beacon(blocks);

        let class = size_class(self.sender.latest());
        let size = self.config.large_beacon.filter(|_| class == 1).map_or(0, |size| mtu.min(size.into()));
        let broadcast = beacon.encode(size.saturating_sub(overhead));
        self.sender.sizes[class] = overhead + broadcast.len();

        let missing = self.peers.iter().filter(|(_, peer)| peer.wants_unicast(now) && self.trusts(peer));
        let unicast = missing.map(|(&address, peer)| {
            let copy = Beacon {
                unicast: true,
                ..self.beacon(vec![peer.block(address, self.radio(address.into()))])
            };
            (address.to_canonical(), copy.encode(0))
        });
        Some(Round { broadcast, unicast: unicast.collect() })
    }

    /// The neighbours whose turn it is. A crowd of others gets no more than a quarter of the places that the
    /// established ones need, since those give up a link that goes unreported.
    fn next_blocks(&mut self, fit: usize) -> Vec<PeerBlock> {
        let (established, others): (Vec<_>, Vec<_>) =
            self.peers.iter().partition(|(_, peer)| peer.is_established());
        let first = established.len().min(fit - others.len().min(fit / 4));
        let counts = [first, others.len().min(fit - first)];
        let mut blocks = Vec::new();
        for (kind, peers) in [established, others].iter().enumerate() {
            let turn = peers.iter().cycle().skip(self.rotation[kind]).take(counts[kind]);
            blocks.extend(turn.map(|&(&address, peer)| peer.block(address, self.radio(address.into()))));
            self.rotation[kind] = (self.rotation[kind] + counts[kind]) % peers.len().max(1);
        }
        blocks
    }

    /// Whether a neighbour is worth unicast packets. In a crowd, only the established ones are.
    pub(crate) fn trusts(&self, peer: &Peer) -> bool {
        self.peers.len() <= MAX_UNICAST_NEIGHBOURS || peer.is_established()
    }

    /// Our last beacon.
    pub(crate) fn bye(&mut self) -> Vec<u8> {
        self.sender.move_to(self.sender.latest() + 1);
        let seconds = self.config.return_time.map_or(0, |time| time.as_secs_f64().ceil().max(1.0) as u32);
        Beacon { bye: Some(seconds), ..self.beacon(Vec::new()) }.encode(0)
    }

    fn beacon(&self, peers: Vec<PeerBlock>) -> Beacon {
        let (slot, interval) = (self.sender.latest(), self.sender.interval);
        Beacon { init: slot < WIDTH, bye: None, unicast: false, seqno: SeqNo::of(slot), interval, peers }
    }

    /// Takes in a beacon that reached `interface` in an IP packet of `size` octets.
    ///
    /// Returns what it was, or `None` if its sender is Unknown and stays so.
    pub(crate) fn receive(
        &mut self,
        now: Duration,
        interface: &Interface,
        source: IpAddr,
        size: usize,
        beacon: &Beacon,
    ) -> Option<Verdict> {
        let ours = [Some(interface.link_local), interface.ipv4.map(|address| embed(address.into()))];
        let block = beacon.peers.iter().find(|block| ours.contains(&Some(block.address)));
        let verdict = self.peer(source).map(|peer| peer.classify(now, beacon));
        let verdict = verdict.or_else(|| {
            (beacon.bye.is_none() && self.make_room(now, source, block)).then_some(Verdict::Fresh)
        })?;
        let peer = self.peers.entry(embed(source)).or_insert_with(|| Peer::new(&self.config, now, beacon));
        match verdict {
            Verdict::Duplicate | Verdict::OutOfSequence | Verdict::TooFrequent => return Some(verdict),
            Verdict::Reboot => peer.reboot(&self.config, now, beacon),
            Verdict::Fresh | Verdict::Late => {}
        }
        peer.record_beacon(now, beacon, size);
        if verdict != Verdict::Late
            && let Some(block) = block
            && !peer.process_peer_block(&self.config, block, &self.sender)
            && !std::mem::replace(&mut peer.liar, true)
        {
            tracing::warn!(interface = interface.name, neighbour = %source, "claims a beacon that was never sent");
        }
        Some(verdict)
    }

    /// A newcomer that tries again may displace a neighbour that is no longer heard, or else the oldest
    /// that is not established. That one first has its chance, unless the newcomer's `block` shows it is real.
    fn make_room(&mut self, now: Duration, source: IpAddr, block: Option<&PeerBlock>) -> bool {
        if self.peers.len() < MAX_NEIGHBOURS {
            return true;
        }
        let real = block.is_some_and(|block| self.sender.is_heard_in(block));
        if !self.recent_senders.record(now, embed(source)) {
            return false;
        }
        let chance = if real { Duration::ZERO } else { self.sender.interval.duration() * WIDTH as u32 };
        let weak = self.peers.iter().filter_map(|(&address, peer)| {
            let audible = peer.is_audible();
            (!audible || !peer.is_established() && peer.since + chance <= now).then_some((
                peer.is_established(),
                audible,
                peer.since,
                address,
            ))
        });
        weak.min().is_some_and(|(.., address)| self.peers.remove(&address).is_some())
    }

    /// Notes how our radio hears a neighbour. Only beacons make one known.
    pub(crate) fn link_report(&mut self, report: LinkReport) {
        if self.radios.len() >= 4 * MAX_NEIGHBOURS {
            self.radios.retain(|address, _| address.is_none_or(|address| self.peers.contains_key(&address)));
        }
        let bitrate_kbps = report.bitrate_bps.map(|rate| u32::try_from(rate / 1000).unwrap_or(u32::MAX));
        let radio = Radio { signal_dbm: report.signal_dbm, noise_dbm: report.noise_dbm, bitrate_kbps };
        self.radios.insert(report.neighbour.map(embed), radio);
    }

    pub(crate) fn radio(&self, address: IpAddr) -> Radio {
        self.radios.get(&Some(embed(address))).or(self.radios.get(&None)).copied().unwrap_or_default()
    }

    pub(crate) fn peer(&self, address: IpAddr) -> Option<&Peer> {
        self.peers.get(&embed(address))
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = (IpAddr, &Peer)> {
        self.peers.iter().map(|(address, peer)| (address.to_canonical(), peer))
    }

    /// `None` unless the link to that neighbour works both ways.
    pub(crate) fn cost(&self, address: IpAddr) -> Option<Cost> {
        self.peer(address)?.cost(&self.config, &self.sender)
    }

    /// How delivery falls with length, from a neighbour and to it.
    pub(crate) fn by_length(&self, peer: &Peer) -> [Option<LengthModel>; 2] {
        [peer.rx_by_length(&self.config), peer.tx_by_length(&self.sender)]
    }
}
