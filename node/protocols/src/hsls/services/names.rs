//! The name service: any router can look up what any other publishes.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use super::{Subscriber, Topology, hosts};
use crate::hsls::Name;
use crate::hsls::quantity::RouterId;
use crate::hsls::wire::{self, Service};
use crate::reader::Reader;

type Entry = (String, IpAddr);

pub(in crate::hsls) struct Names {
    own: Vec<Entry>,
    others: BTreeMap<RouterId, Vec<Entry>>,
}

impl Subscriber for Names {
    fn service(&self) -> Service {
        Service::NAMES
    }

    fn publish(&self) -> Vec<Vec<u8>> {
        let record = |(name, address): &Entry| {
            let mut data = Vec::new();
            wire::put_address(&mut data, *address);
            data.extend(name.as_bytes());
            data
        };
        self.own.iter().map(record).collect()
    }

    fn handle_records(&mut self, origin: RouterId, records: &mut dyn Iterator<Item = &[u8]>) {
        let read = |mut r: Reader<'_>| {
            let address = wire::address(&mut r)?;
            Some((str::from_utf8(r.0).ok().filter(|name| Name::is_valid(name))?.to_owned(), address))
        };
        let entries: Vec<_> = records.map(Reader).filter_map(read).collect();
        if entries.is_empty() {
            self.others.remove(&origin);
        } else {
            self.others.insert(origin, entries);
        }
    }
}

impl Names {
    pub(super) fn new(names: &[Name], announce: &[IpNet]) -> Self {
        let mut own = Vec::new();
        for Name { text, address } in names {
            let addresses: Vec<_> =
                address.map_or_else(|| hosts(announce).collect(), |address| vec![address]);
            if addresses.is_empty() {
                tracing::warn!(
                    "`{text}` is not published: announce a host address, or write `{text}=ADDRESS`"
                );
            }
            own.extend(addresses.into_iter().map(|address| (text.clone(), address)));
        }
        Self { own, others: BTreeMap::new() }
    }

    /// The names of the routers in reach. Where several publish one, the nearest's addresses come first.
    pub(in crate::hsls) fn table(&self, topology: &Topology) -> BTreeMap<String, Vec<IpAddr>> {
        let reachable =
            self.others.iter().filter_map(|(&id, entries)| Some((topology.path(id)?.metric, entries)));
        let mut publishers: Vec<_> = reachable.chain([(0, &self.own)]).collect();
        publishers.sort_by_key(|&(metric, _)| metric);
        let mut table = BTreeMap::<_, Vec<_>>::new();
        for (name, address) in publishers.into_iter().flat_map(|(_, entries)| entries) {
            table.entry(name.clone()).or_default().push(*address);
        }
        table
    }
}
