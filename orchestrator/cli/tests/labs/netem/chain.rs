//! A clean link from `a` to `b`, and the link under test from `b` to `c`.

use super::namespaces::Namespace;
use crate::support::{Run, succeed};

/// The addresses of `c`.
pub(super) const FAR_END: [&str; 2] = ["10.0.0.3", "fd6d::3"];

pub(super) struct Chain {
    pub run: Run,
    pub a: Namespace,
    pub b: Namespace,
    pub c: Namespace,
}

impl Chain {
    /// Routes and neighbours are fixed, so that the links carry hardly anything but the test's packets.
    pub(super) fn start(engine: &str, settings: &str) -> Self {
        let lab = format!("routing: none\nlinks: [[a, b], {{endpoints: [b, c], {settings}}}]");
        let run = Run::on_engine(&lab, engine);
        let [a, b, c] = ["a", "b", "c"].map(|name| Namespace::node(&run, name));
        // The interface, the next hop and the destinations.
        let configure = |node: &Namespace, own: u8, routes: &[(&str, u8, &[u8])]| {
            let mut batch = Vec::new();
            for (interface, next, destinations) in routes {
                batch.push(format!("link set {interface} address 02:ff:00:00:00:0{own}"));
                for address in destinations.iter().flat_map(|n| [format!("10.0.0.{n}"), format!("fd6d::{n}")])
                {
                    batch.push(format!("route add {address} dev {interface}"));
                    batch.push(format!("neigh add {address} dev {interface} lladdr 02:ff:00:00:00:0{next}"));
                }
            }
            node.sh(&format!("echo '{}' | ip -batch -", batch.join("\n")));
        };
        configure(&a, 1, &[("eth1", 2, &[3])]);
        configure(&b, 2, &[("eth1", 1, &[1]), ("eth2", 3, &[3])]);
        configure(&c, 3, &[("eth1", 2, &[1, 2])]);
        Self { run, a, b, c }
    }

    /// Changes the direction from `b` to `c`.
    pub(super) fn set(&self, flags: &str) {
        succeed(&mut self.run.about(&format!("link b c --one-way {flags}")));
    }

    /// The TCP segments that were sent to `c`, and those that arrived. The kernel counts them at wire size.
    pub(super) fn tcp_segments(&self) -> (u64, u64) {
        let sent = [&self.a, &self.b].map(|node| node.count("TcpOutSegs TcpRetransSegs"));
        (sent.iter().sum(), self.c.count("TcpInSegs"))
    }

    /// The packets and the losses from `b` to `c` that meshbed reports, once it has seen `at_least` packets.
    pub(super) fn reported(&self, at_least: u64) -> (u64, u64) {
        let read = |event: &serde_json::Value| {
            let forward = &event["links"].as_array()?.iter().find(|link| link["link"] == 1)?["forward"];
            forward["packets"].as_u64().zip(forward["lost"].as_u64()).filter(|counts| counts.0 >= at_least)
        };
        read(&self.run.event("traffic", |event| read(event).is_some())).unwrap()
    }
}
