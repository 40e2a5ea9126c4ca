//! The wires.
//!
//! Each end of a link is a veth pair between its node and the hub, the orchestrator's own network
//! namespace. In the hub, the kernel passes a clean link's frames straight from one port to the other,
//! and the engine carries those of an impaired link. Nodes cannot tell which, so a link can change.
//!
//! ```text
//! node a: eth1 ══ p0 ── redirect or engine ── p1 ══ eth1 :node b
//! ```

mod engine;
mod hub;
mod meter;
mod offload;

use std::sync::Arc;

use anyhow::Context;
use meshbed_model::{Impairment, LinkId, LinkState, Plan, Purpose};
use meshbed_record::LinkSample;

use self::engine::Engine;
pub(crate) use self::engine::Health;
pub(crate) use self::hub::{Counts, Hub};
use self::hub::{NodeEnd, Port};
use self::meter::Meter;
use crate::node::Namespace;

/// The interface index of `eth0`, if there were one. Lower ones are left to the kernel's own devices.
const FIRST_INDEX: u32 = 100;

/// The N of the `ethN` that has this interface index.
pub(crate) fn port_number(index: u32) -> Option<u32> {
    index.checked_sub(FIRST_INDEX).filter(|&number| number > 0)
}

pub(crate) struct Links {
    plan: Arc<Plan>,
    hub: Hub,
    engine: Engine,
    wires: Vec<Wire>,
}

struct Wire {
    carrier: Carrier,
    down: bool,
    meters: [Meter; 2],
}

/// What moves frames between a link's ports.
#[derive(Clone, Copy, PartialEq)]
enum Carrier {
    Nothing,
    Kernel,
    /// A link stays here once it is, as frames may be on their way.
    Engine,
}

impl Links {
    pub(crate) fn new(plan: Arc<Plan>, hub: Hub) -> anyhow::Result<Self> {
        Ok(Self { engine: Engine::start(plan.links.len())?, plan, hub, wires: Vec::new() })
    }

    /// Builds the plan's next link.
    pub(crate) async fn add(&mut self, namespaces: &[Namespace]) -> anyhow::Result<()> {
        let (id, plan) = (self.wires.len(), Arc::clone(&self.plan));
        let link = &plan.links[id];
        let needs_ipv4 = link.ends.iter().any(|&node| plan.nodes[node].routing.needs_ipv4_on_links());
        for (side, port) in Port::both(id).into_iter().enumerate() {
            let (node, index) = (link.ends[side], FIRST_INDEX + link.ports[side]);
            let ([_, _, a, b], [_, c, d, e]) =
                ((node as u32 + 1).to_be_bytes(), link.ports[side].to_be_bytes());
            let end = NodeEnd {
                namespace: namespaces[node].file(),
                name: link.interface(side),
                index,
                mac: [2, a, b, c, d, e],
            };
            self.hub.add_port(port, link.mtu, end).await.context("cannot make a veth pair")?;
            if needs_ipv4 {
                namespaces[node].add_address(index, plan.nodes[node].ipv4.into()).await?;
            }
            namespaces[node].bring_up(index).await?;
        }
        self.wires.push(Wire { carrier: Carrier::Nothing, down: false, meters: Default::default() });
        self.carry(id, true, link.impairments, namespaces).await
    }

    /// Gives a link a new state and settings, and starts measuring it afresh.
    pub(crate) async fn set(
        &mut self,
        id: LinkId,
        state: LinkState,
        impairments: [Impairment; 2],
        namespaces: &[Namespace],
    ) -> anyhow::Result<()> {
        self.carry(id, state == LinkState::Up, impairments, namespaces).await?;
        let down = state == LinkState::Down;
        let changed = std::mem::replace(&mut self.wires[id].down, down) != down;
        for (side, port) in Port::both(id).into_iter().enumerate() {
            if changed {
                self.hub.set_carrier(port, !down).await?;
            }
            self.wires[id].meters[side].restart(self.hub.counts_of(port).await?, self.engine.totals(port));
        }
        Ok(())
    }

    async fn carry(
        &mut self,
        id: LinkId,
        open: bool,
        impairments: [Impairment; 2],
        namespaces: &[Namespace],
    ) -> anyhow::Result<()> {
        let (old, link) = (self.wires[id].carrier, &self.plan.links[id]);
        let mut new = match old {
            Carrier::Engine => Carrier::Engine,
            _ if !impairments.iter().all(Impairment::is_clean) => Carrier::Engine,
            _ if open => Carrier::Kernel,
            _ => Carrier::Nothing,
        };
        if new == Carrier::Kernel && old != new && self.hub.redirect(id).await.is_err() {
            // This kernel lacks a module. The engine does the same, more slowly.
            self.hub.stop_redirecting(id).await.ok();
            new = Carrier::Engine;
        }
        if new == Carrier::Engine && old != new {
            for (side, node) in link.ends.into_iter().enumerate() {
                namespaces[node]
                    .within(|| offload::disable(&link.interface(side)))
                    .context("cannot turn offloads off")?;
            }
        }
        if old == Carrier::Kernel && old != new {
            self.hub.stop_redirecting(id).await?;
        }
        if new == Carrier::Engine && old != new {
            let seeds = [0, 1].map(|side| self.plan.seed_for(Purpose::Link(id, side)));
            self.engine.attach(id, seeds, impairments, open).context("cannot open a packet socket")?;
        } else if new == Carrier::Engine {
            self.engine.set(id, impairments, open)?;
        }
        self.wires[id].carrier = new;
        Ok(())
    }

    /// Reads every port's counters, for [`Self::measure`].
    pub(crate) fn count(&self) -> impl Future<Output = anyhow::Result<Vec<Counts>>> + use<> {
        let (counts, plan) = (self.hub.counts(self.wires.len()), Arc::clone(&self.plan));
        async move {
            let present = counts.await?.into_iter().enumerate().map(|(port, counts)| {
                let (link, side) = (&plan.links[port / 2], Port(port).side());
                counts.with_context(|| {
                    format!("{} of {} was deleted", link.interface(side), plan.nodes[link.ends[side]].name)
                })
            });
            present.collect()
        }
    }

    /// What each link carried, given counters that were read `elapsed` seconds after the last ones.
    pub(crate) fn measure(&mut self, counts: &[Counts], elapsed: f64) -> Vec<LinkSample> {
        let samples = self.wires.iter_mut().enumerate().map(|(link, wire)| {
            let [forward, reverse] = Port::both(link).map(|port| {
                let meter = &mut wire.meters[port.side()];
                let throughput = meter.throughput(counts[port.peer().0], elapsed);
                match wire.carrier {
                    Carrier::Engine => meter.by_engine(self.engine.totals(port), throughput),
                    carrier => meter.by_kernel(counts[port.0], carrier == Carrier::Kernel, throughput),
                }
            });
            LinkSample { link, forward, reverse }
        });
        samples.collect()
    }

    pub(crate) fn is_carried_by_kernel(&self, id: LinkId) -> bool {
        self.wires[id].carrier == Carrier::Kernel
    }

    pub(crate) fn is_alive(&self) -> bool {
        self.engine.is_alive()
    }

    /// Stops the engine, and says how well it kept up.
    pub(crate) fn stop(self) -> anyhow::Result<Health> {
        self.engine.stop()
    }
}
