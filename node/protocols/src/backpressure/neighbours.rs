//! The Queue Information Base (section 6.6): what neighbours have reported.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use fnv::FnvHashMap;

use super::Config;
use super::config::MAX_FLOWS;
use super::wire::{QueueReport, UrgencyReport};
use crate::{FlowId, InterfaceId};

/// A neighbour that finds no room counts as a plain router, until the reports of another expire.
pub(super) const MAX_REPORTERS: usize = 4096;
/// Past this many queue levels in all, each neighbour may still have a few.
pub(super) const MAX_LEVELS: usize = 1 << 16;
pub(super) const FEW_LEVELS: usize = 8;

/// The Queue Level Tuples of one neighbour.
#[derive(Debug, Default)]
struct Reporter {
    levels: FnvHashMap<FlowId, (u32, Duration)>,
    /// Until then it counts as running the extension, unless its flows are of another kind.
    until: Duration,
    foreign: bool,
    /// The number of its latest QR, and until when an earlier one is taken to be late.
    latest: Option<(u16, Duration)>,
}

/// The Urgency Tuples that one neighbour's latest UR on one interface gave.
#[derive(Debug)]
struct Urgencies {
    report: UrgencyReport,
    seqno: Option<u16>,
    until: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Neighbours {
    reporters: BTreeMap<IpAddr, Reporter>,
    urgencies: BTreeMap<(InterfaceId, IpAddr), Urgencies>,
    /// How many levels there were at the last expiry, and have been added since.
    levels: usize,
}

/// Whether a message was already processed, or has been overtaken.
fn is_old(seqno: Option<u16>, latest: Option<u16>) -> bool {
    seqno.zip(latest).is_some_and(|(seqno, latest)| latest.wrapping_sub(seqno) < 256)
}

fn has_room<K: Ord, V>(table: &BTreeMap<K, V>, key: &K) -> bool {
    table.len() < MAX_REPORTERS || table.contains_key(key)
}

impl Neighbours {
    /// How many neighbours, urgencies and queue levels there are.
    #[cfg(test)]
    pub(super) fn sizes(&self) -> [usize; 3] {
        let levels = self.reporters.values().map(|reporter| reporter.levels.len()).sum();
        [self.reporters.len(), self.urgencies.len(), levels]
    }

    /// Section 7.1.4.
    pub(super) fn process_queue_report(
        &mut self,
        now: Duration,
        from: IpAddr,
        seqno: Option<u16>,
        report: &QueueReport,
        config: &Config,
    ) {
        if !has_room(&self.reporters, &from) {
            return;
        }
        let (reporter, until) = (self.reporters.entry(from).or_default(), now + config.qr_hold_time());
        if is_old(seqno, reporter.latest.filter(|&(_, until)| until > now).map(|(latest, _)| latest)) {
            return;
        }
        (reporter.latest, reporter.until) = (seqno.map(|seqno| (seqno, until)), now + config.bp_hold_time());
        reporter.foreign = report.identifier.map_or(reporter.foreign, |theirs| theirs != config.identifier);
        for &(flow, level) in report.levels.iter().filter(|_| !reporter.foreign) {
            let room = if self.levels < MAX_LEVELS { 2 * MAX_FLOWS } else { FEW_LEVELS };
            if level == 0 {
                reporter.levels.remove(&flow);
            } else if reporter.levels.len() < room || reporter.levels.contains_key(&flow) {
                self.levels += usize::from(reporter.levels.insert(flow, (level, until)).is_none());
            }
        }
    }

    /// Section 7.2.4.
    pub(super) fn process_urgency_report(
        &mut self,
        now: Duration,
        (interface, from): (InterfaceId, IpAddr),
        seqno: Option<u16>,
        report: UrgencyReport,
        config: &Config,
    ) {
        if !has_room(&self.reporters, &from) || !has_room(&self.urgencies, &(interface, from)) {
            return;
        }
        let reporter = self.reporters.entry(from).or_default();
        reporter.until = now + config.bp_hold_time();
        let latest =
            self.urgencies.get(&(interface, from)).filter(|old| old.until > now).and_then(|old| old.seqno);
        if !reporter.foreign && !is_old(seqno, latest) {
            self.urgencies
                .insert((interface, from), Urgencies { report, seqno, until: now + config.ur_hold_time() });
        }
    }

    /// Section 6.6.3.
    pub(super) fn expire(&mut self, now: Duration) {
        self.urgencies.retain(|_, urgencies| urgencies.until > now);
        self.reporters.retain(|_, reporter| {
            reporter.levels.retain(|_, &mut (_, until)| until > now);
            reporter.levels.shrink_to(2 * reporter.levels.len() + FEW_LEVELS);
            reporter.until > now
        });
        self.levels = self.reporters.values().map(|reporter| reporter.levels.len()).sum();
    }

    /// `None` for a Basic OLSRv2 Router.
    pub(super) fn level(&self, neighbour: IpAddr, flow: &FlowId) -> Option<u32> {
        let reporter = self.reporters.get(&neighbour).filter(|reporter| !reporter.foreign)?;
        Some(reporter.levels.get(flow).map_or(0, |&(level, _)| level))
    }

    fn heard_on(&self, interface: InterfaceId, ipv4: bool) -> impl Iterator<Item = (IpAddr, &UrgencyReport)> {
        let here =
            self.urgencies.iter().filter(move |((on, from), _)| *on == interface && from.is_ipv4() == ipv4);
        here.map(|(&(_, from), urgencies)| (from, &urgencies.report))
    }

    /// The most urgent neighbour on an interface (section 7.2.1.1).
    pub(super) fn holder(&self, interface: InterfaceId, ipv4: bool) -> Option<(IpAddr, u32)> {
        self.heard_on(interface, ipv4)
            .map(|(from, report)| (from, report.urgency))
            .max_by_key(|&(_, urgency)| urgency)
    }

    /// The urgencies of the other routers within two hops on an interface, by their names in `own`'s family.
    pub(super) fn rivals(&self, interface: InterfaceId, own: IpAddr) -> BTreeMap<IpAddr, u32> {
        let reports = || self.heard_on(interface, own.is_ipv4());
        // What a router says of itself replaces what others say of it.
        let mut rivals: BTreeMap<_, _> = reports().filter_map(|(_, report)| report.holder).collect();
        rivals.extend(reports().map(|(from, report)| (from, report.urgency)));
        rivals.remove(&own);
        rivals
    }
}
