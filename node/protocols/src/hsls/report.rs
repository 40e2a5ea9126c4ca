//! The router's tables as a [`Status`].

use std::net::IpAddr;
use std::time::Duration;

use serde_json::{Value, json};

use super::Hsls;
use super::link::Link;
use super::origin::Phase;
use crate::etx::{LengthModel, LinkCost, Peer, Radio, State};
use crate::status::{Detail, Edge, Neighbour, Route, Status};

impl Hsls {
    pub(super) fn report(&self, routes: bool) -> Status {
        let metric = match self.config.etx.metric {
            LinkCost::Etx => "etx",
            LinkCost::Cuwin => "cuwin",
            LinkCost::Hop => "hop",
        };
        let neighbours = self.links.values().flat_map(|link| {
            link.etx.peers().map(move |(address, peer)| self.report_neighbour(link, address, peer))
        });
        let tick =
            if let Phase::Running(schedule) = &self.origin.phase { Some(schedule.count()) } else { None };
        let mut status = Status {
            protocol: "hsls".into(),
            metric: metric.into(),
            router_id: self.id.to_string(),
            interfaces: self.links.values().map(|link| link.interface.name.clone()).collect(),
            announced: self.announced.clone(),
            neighbours: neighbours.collect(),
            detail: json!({
                "seqno": self.origin.seqno.map(|seqno| seqno.0),
                "tick": tick,
                "routers": self.database.len(),
                "updates_refused": self.refused,
            }),
            counters: self.counters,
            ..Status::default()
        };
        if routes {
            let topology = &self.services.topology;
            let edges = topology.links();
            status.topology = edges
                .map(|(from, to, cost)| Edge {
                    from: from.to_string(),
                    to: to.to_string(),
                    cost: cost.0.into(),
                })
                .collect();
            status.names = self.services.names.table(topology);
            status.routes = self.report_routes().collect();
        }
        status
    }

    fn report_neighbour(&self, link: &Link, address: IpAddr, peer: &Peer) -> Neighbour {
        let neighbour = link.neighbours.get(&address);
        let one_way = |delivery: f64| u32::from(LinkCost::Etx.of(delivery, 1.0).0);
        let [rx_by_length, tx_by_length] = link.etx.by_length(peer).map(|model| model.map(length_model));
        let returns_in = peer.returns_at().map(|at| at.saturating_sub(self.now));
        Neighbour {
            interface: link.interface.name.clone(),
            address,
            cost: neighbour.and_then(|neighbour| neighbour.cost).map(|cost| cost.0.into()),
            rxcost: peer.is_audible().then(|| one_way(peer.rx())),
            txcost: peer.tx().map(one_way),
            delivery: peer.rx(),
            rtt_s: None,
            rtt_sample_s: None,
            detail: Some(Detail::Other(json!({
                "router_id": neighbour.map(|neighbour| neighbour.id.to_string()),
                "state": match peer.state() {
                    State::Known => "known",
                    State::Missing => "missing",
                },
                "interval_s": peer.interval().as_secs_f64(),
                "returns_in_s": returns_in.as_ref().map(Duration::as_secs_f64),
                "liar": peer.liar,
                "rx": direction(Some(peer.rx()), rx_by_length, link.etx.radio(address)),
                "tx": direction(peer.tx(), tx_by_length, peer.remote_radio),
            }))),
        }
    }

    fn report_routes(&self) -> impl Iterator<Item = Route> {
        let super::Services { topology, prefixes, gateways, .. } = &self.services;
        self.installed.keys().filter_map(move |&prefix| {
            let route = prefixes.best(topology, prefix).or_else(|| gateways.best(topology, prefix))?;
            Some(Route {
                prefix,
                interface: self.links.get(&route.path.interface)?.interface.name.clone(),
                next_hop: route.path.next_hop,
                metric: Some(route.path.metric),
                origin: route.origin.to_string(),
                seqno: self.database.seqno(route.origin)?.0,
                // Routers that see the network differently can make a loop of any route.
                feasible: false,
                selected: true,
            })
        })
    }
}

fn length_model(LengthModel { k1, k2 }: LengthModel) -> Value {
    json!({"k1": k1, "k2": k2})
}

fn direction(delivery: Option<f64>, by_length: Option<Value>, radio: Radio) -> Value {
    json!({
        "delivery": delivery,
        "by_length": by_length,
        "signal_dbm": radio.signal_dbm,
        "noise_dbm": radio.noise_dbm,
        "bitrate_bps": radio.bitrate_kbps.map(|rate| u64::from(rate) * 1000),
    })
}
