//! Babel's tables as a [`Status`].

use super::Babel;
use crate::status::{Neighbour, Route, Status};

impl Babel {
    pub(super) fn report(&self, routes: bool) -> Status {
        let mut routes = if routes { self.report_routes().collect() } else { Vec::new() };
        routes.sort_by_key(|route| route.prefix);
        Status {
            protocol: "babel".into(),
            metric: format!("{:?}", self.config.metric).to_lowercase(),
            router_id: self.router_id.to_string(),
            interfaces: self.links.values().map(|link| link.interface.name.clone()).collect(),
            announced: self.announced.clone(),
            neighbours: self.report_neighbours().collect(),
            routes,
            counters: self.counters,
            ..Status::default()
        }
    }

    fn report_neighbours(&self) -> impl Iterator<Item = Neighbour> {
        self.links.values().flat_map(|link| {
            link.neighbours.iter().map(|(&address, neighbour)| Neighbour {
                interface: link.interface.name.clone(),
                address: address.into(),
                cost: neighbour.cost.finite(),
                rxcost: neighbour.rxcost(&self.config).finite(),
                txcost: neighbour.txcost.finite(),
                delivery: neighbour.multicast.delivery(),
                rtt_s: neighbour.rtt.smoothed.map(|rtt| rtt.as_secs_f64()),
                rtt_sample_s: neighbour.rtt.sample.map(|rtt| rtt.as_secs_f64()),
                detail: None,
            })
        })
    }

    fn report_routes(&self) -> impl Iterator<Item = Route> {
        self.table.iter().flat_map(move |(&prefix, destination)| {
            destination.routes.iter().filter_map(move |route| {
                Some(Route {
                    prefix,
                    interface: self.links.get(&route.neighbour.interface)?.interface.name.clone(),
                    next_hop: route.next_hop,
                    metric: route.metric.finite(),
                    origin: route.router_id.to_string(),
                    seqno: route.seqno.0,
                    feasible: destination.sources.allow(route),
                    selected: destination.selected == Some(route.neighbour),
                })
            })
        })
    }
}
