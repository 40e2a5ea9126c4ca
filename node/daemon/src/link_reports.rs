//! The latest word from the link layer, kept by interface name so that it outlives a lost carrier.

use std::collections::BTreeMap;
use std::net::IpAddr;

use meshbed_protocols::LinkReport;

/// With more than this, the oldest eighth make way.
const MAX_REPORTS: usize = 4096;

#[derive(Default)]
pub(crate) struct LinkReports {
    latest: BTreeMap<(String, Option<IpAddr>), (u64, LinkReport)>,
    count: u64,
}

impl LinkReports {
    pub(crate) fn set(&mut self, interface: String, report: LinkReport) {
        if interface.len() >= libc::IFNAMSIZ {
            return;
        }
        self.count += 1;
        self.latest.insert((interface, report.neighbour), (self.count, report));
        if self.latest.len() > MAX_REPORTS {
            let mut numbers: Vec<_> = self.latest.values().map(|&(number, _)| number).collect();
            let (_, &mut first_kept, _) = numbers.select_nth_unstable(MAX_REPORTS / 8);
            self.latest.retain(|_, &mut (number, _)| number >= first_kept);
        }
    }

    pub(crate) fn on(&self, interface: &str) -> impl Iterator<Item = LinkReport> {
        let from_first = self.latest.range((interface.to_owned(), None)..);
        from_first.take_while(move |((name, _), _)| name == interface).map(|(_, &(_, report))| report)
    }

    /// The report on one neighbour, or failing that on its interface.
    pub(crate) fn about(&self, interface: &str, neighbour: IpAddr) -> Option<LinkReport> {
        let found =
            [Some(neighbour), None].into_iter().find_map(|key| self.latest.get(&(interface.into(), key)));
        found.map(|&(_, report)| report)
    }
}
