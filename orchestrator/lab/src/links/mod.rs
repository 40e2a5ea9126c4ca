//! The wires.
//!
//! Each end of a link is a veth pair between its node and the hub, the orchestrator's own network
//! namespace. In the hub, the kernel passes a clean link's frames straight from one port to the other,
//! and either the builtin engine carries those of an impaired link, or netem is added to the same path.
//! A node keeps its interface through all that, so a link can change.
//!
//! ```text
//! node a: eth1 ══ p0 ── redirect or engine ── p1 ══ eth1 :node b
//! ```

mod engine;
mod health;
mod hub;
mod meter;
mod netem;
pub(crate) mod offload;
pub(crate) mod poller;
mod redirect;
mod request;
pub(crate) mod socket;

use std::sync::Arc;

use anyhow::Context;
use meshbed_model::units::Probability;
use meshbed_model::{Impairment, Link, LinkId, LinkState, Plan, Purpose};
use meshbed_record::LinkSample;

pub(crate) use self::health::Health;
pub(crate) use self::hub::{Counters, Hub, NodeEnd, Port};
use self::meter::Meter;
pub(crate) use self::netem::MAX_JITTER;
use self::netem::{Lane, Stage};
use crate::node::Namespace;
use crate::node::interfaces::{FIRST_INDEX, wire_index, wire_mac};
use crate::routing;

/// What carries impaired wires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Engine {
    /// The kernel's qdisc.
    Netem,
    /// A thread of meshbed's.
    Builtin,
}

impl Engine {
    /// The word for it on the command line and in reports.
    pub fn name(self) -> &'static str {
        if self == Self::Netem { "netem" } else { "builtin" }
    }
}

pub(crate) struct Links {
    plan: Arc<Plan>,
    hub: Hub,
    choice: Engine,
    engine: engine::Engine,
    wires: Vec<Wire>,
    /// Those that were [set](Self::set), and whose meters have not been restarted since.
    changed: Vec<LinkId>,
    overruns: u64,
}

struct Wire {
    datapath: Datapath,
    can_redirect: bool,
    down: bool,
    /// Whether netem has a stage for the rate of what each end sends.
    queued: [bool; 2],
    meters: [Meter; 2],
}

/// What moves frames between a link's ports.
#[derive(Clone, Copy, PartialEq)]
enum Datapath {
    Nothing,
    Kernel,
    /// A link stays here once it is, as frames may be on their way.
    Engine,
    /// And here.
    Netem,
}

impl Links {
    pub(crate) fn new(plan: Arc<Plan>, hub: Hub, choice: Engine) -> anyhow::Result<Self> {
        Ok(Self {
            engine: engine::Engine::start(plan.wires().len())?,
            plan,
            hub,
            choice,
            wires: Vec::new(),
            changed: Vec::new(),
            overruns: 0,
        })
    }

    pub(crate) fn hub(&self) -> &Hub {
        &self.hub
    }

    /// Builds the plan's wires.
    pub(crate) async fn add_wires(&mut self, namespaces: &[Namespace]) -> anyhow::Result<()> {
        let plan = Arc::clone(&self.plan);
        let failure = |link: &Link| {
            let [a, b] = link.ends.map(|node| &plan.nodes[node].name);
            format!("cannot build the link between {a} and {b}")
        };
        for (id, link) in plan.wires().iter().enumerate() {
            self.add_ports(id, namespaces).await.with_context(|| failure(link))?;
        }
        for (id, link) in plan.wires().iter().enumerate() {
            self.set_datapath(id, true, link.impairments, namespaces).await.with_context(|| failure(link))?;
        }
        Ok(())
    }

    async fn add_ports(&mut self, id: LinkId, namespaces: &[Namespace]) -> anyhow::Result<()> {
        let (plan, link) = (&self.plan, &self.plan.links[id]);
        let needs_ipv4 = link.ends.iter().any(|&node| routing::needs_ipv4_on_links(&plan.nodes[node]));
        let mut can_redirect =
            self.choice == Engine::Netem || link.impairments.iter().all(Impairment::is_clean);
        for (side, port) in Port::both(id).into_iter().enumerate() {
            let (node, index) = (link.ends[side], wire_index(link, side));
            let end = NodeEnd {
                namespace: namespaces[node].file(),
                name: link.interface(side),
                index,
                mac: wire_mac(link, side),
            };
            self.hub.add_port(port, link.mtu, end).await.context("cannot make a veth pair")?;
            if can_redirect {
                // It fails where the kernel lacks a module.
                can_redirect = redirect::prepare(&self.hub, port).await.is_ok();
            }
            self.hub.set_carrier(port, true).await?;
            if needs_ipv4 {
                namespaces[node]
                    .add_address(index, routing::link_ipv4(&plan.nodes[node], port.0).into())
                    .await?;
            }
            namespaces[node].bring_up(index).await?;
        }
        self.wires.push(Wire {
            datapath: Datapath::Nothing,
            can_redirect,
            down: false,
            queued: [false; 2],
            meters: Default::default(),
        });
        Ok(())
    }

    /// Gives a link a new state and settings, and returns whether its carrier came or went. Call
    /// [`Self::restart_meters`] after the last of several.
    pub(crate) async fn set(
        &mut self,
        id: LinkId,
        state: LinkState,
        impairments: [Impairment; 2],
        namespaces: &[Namespace],
    ) -> anyhow::Result<bool> {
        self.set_datapath(id, state == LinkState::Up, impairments, namespaces).await?;
        let down = state == LinkState::Down;
        let changed = std::mem::replace(&mut self.wires[id].down, down) != down;
        for port in Port::both(id).into_iter().filter(|_| changed) {
            self.hub.set_carrier(port, !down).await?;
        }
        self.changed.push(id);
        Ok(changed)
    }

    /// Starts measuring afresh the links that were set. One reading of the counters serves them all.
    pub(crate) async fn restart_meters(&mut self, namespaces: &[Namespace]) -> anyhow::Result<()> {
        if self.changed.is_empty() {
            return Ok(());
        }
        let all = self.hub.counters(self.wires.len())?;
        for port in std::mem::take(&mut self.changed).into_iter().flat_map(Port::both) {
            let counters = with_drops(all[port.0].unwrap_or_default(), self.lane(port, namespaces)).await;
            self.wires[port.link()].meters[port.side()].restart(counters, self.engine.totals(port));
        }
        Ok(())
    }

    async fn set_datapath(
        &mut self,
        id: LinkId,
        open: bool,
        impairments: [Impairment; 2],
        namespaces: &[Namespace],
    ) -> anyhow::Result<()> {
        let (old, link) = (self.wires[id].datapath, &self.plan.links[id]);
        let clean = impairments.iter().all(Impairment::is_clean);
        if self.choice == Engine::Netem && (old == Datapath::Netem || !clean) {
            return self.set_netem(id, open, impairments, namespaces).await;
        }
        let mut new = match old {
            Datapath::Engine => Datapath::Engine,
            _ if !clean || !self.wires[id].can_redirect => Datapath::Engine,
            _ if open => Datapath::Kernel,
            _ => Datapath::Nothing,
        };
        if new == Datapath::Kernel && old != new && redirect::start(&self.hub, id).await.is_err() {
            // This kernel lacks a module. The engine does the same, more slowly.
            redirect::stop(&self.hub, id).await.ok();
            new = Datapath::Engine;
        }
        if new == Datapath::Engine && old != new {
            disable_offloads(link, namespaces)?;
        }
        if old == Datapath::Kernel && old != new {
            redirect::stop(&self.hub, id).await?;
        }
        if new == Datapath::Engine && old != new {
            let seeds = [0, 1].map(|side| self.plan.seed_for(Purpose::Link(id, side)));
            self.engine.attach(id, seeds, impairments, open).context("cannot open a packet socket")?;
        } else if new == Datapath::Engine {
            self.engine.set(id, impairments, open)?;
        }
        self.wires[id].datapath = new;
        Ok(())
    }

    async fn set_netem(
        &mut self,
        id: LinkId,
        open: bool,
        impairments: [Impairment; 2],
        namespaces: &[Namespace],
    ) -> anyhow::Result<()> {
        let (wire, link) = (&mut self.wires[id], &self.plan.links[id]);
        if wire.datapath != Datapath::Netem {
            disable_offloads(link, namespaces)?;
        }
        for (side, port) in Port::both(id).into_iter().enumerate() {
            // Cutting the line at its start lets what is on its way, such as a goodbye, arrive.
            let loss = if open { impairments[side].loss } else { Probability::new(1.0) };
            let line =
                Stage::line(Impairment { loss, ..impairments[side] }, wire.datapath == Datapath::Netem);
            wire.queued[side] |= impairments[side].rate.is_some();
            if wire.queued[side] {
                let queue = Stage::queue(&impairments[side]);
                queue.apply(self.hub.handle(), port.peer().index()).await.context("cannot set netem")?;
            }
            let node = &namespaces[link.ends[side]].netlink.handle;
            line.apply(node, wire_index(link, side)).await.context("cannot set netem")?;
        }
        if std::mem::replace(&mut wire.datapath, Datapath::Netem) == Datapath::Nothing {
            anyhow::ensure!(wire.can_redirect, "cannot redirect frames");
            redirect::start(&self.hub, id).await.context("cannot redirect frames")?;
        }
        Ok(())
    }

    /// Where netem works on what enters a port, if it does.
    fn lane(&self, port: Port, namespaces: &[Namespace]) -> Option<Lane> {
        let (link, side) = (&self.plan.links[port.link()], port.side());
        (self.wires[port.link()].datapath == Datapath::Netem).then(|| {
            let line = (namespaces[link.ends[side]].netlink.handle.clone(), wire_index(link, side));
            Lane([line, (self.hub.handle().clone(), port.peer().index())])
        })
    }

    /// Reads every port's counters, for [`Self::measure`].
    pub(crate) fn count(
        &self,
        namespaces: &[Namespace],
    ) -> impl Future<Output = anyhow::Result<Vec<Counters>>> + use<> {
        let (counters, plan) = (self.hub.counters(self.wires.len()), Arc::clone(&self.plan));
        let lanes: Vec<_> = (0..2 * self.wires.len()).map(|port| self.lane(Port(port), namespaces)).collect();
        async move {
            let mut all = Vec::new();
            for ((counters, lane), port) in counters?.into_iter().zip(lanes).zip((0..).map(Port)) {
                let (link, side) = (&plan.links[port.link()], port.side());
                let counters = counters.with_context(|| {
                    format!("{} of {} was deleted", link.interface(side), plan.nodes[link.ends[side]].name)
                })?;
                all.push(with_drops(counters, lane).await);
            }
            Ok(all)
        }
    }

    /// What each link carried, given counters that were read `elapsed` seconds after the last ones.
    pub(crate) fn measure(&mut self, counters: &[Counters], elapsed: f64) -> Vec<LinkSample> {
        let samples = self.wires.iter_mut().enumerate().map(|(link, wire)| {
            let [forward, reverse] = Port::both(link).map(|port| {
                let meter = &mut wire.meters[port.side()];
                let throughput = meter.throughput(counters[port.peer().0], elapsed);
                if wire.datapath == Datapath::Netem && !wire.down {
                    self.overruns += meter.overruns(counters[port.0]);
                }
                match wire.datapath {
                    Datapath::Engine => meter.by_engine(self.engine.totals(port), throughput),
                    Datapath::Netem => meter.by_netem(counters[port.0], throughput),
                    datapath => meter.by_kernel(counters[port.0], datapath == Datapath::Kernel, throughput),
                }
            });
            LinkSample { link, forward, reverse }
        });
        samples.collect()
    }

    pub(crate) fn is_carried_by_kernel(&self, id: LinkId) -> bool {
        self.wires[id].datapath == Datapath::Kernel
    }

    pub(crate) fn is_alive(&self) -> bool {
        self.engine.is_alive()
    }

    /// Stops the engine, and says how well it kept up.
    pub(crate) fn stop(self) -> anyhow::Result<Health> {
        let mut health = self.engine.stop()?;
        health.overruns = self.overruns;
        Ok(health)
    }
}

async fn with_drops(counters: Counters, lane: Option<Lane>) -> Counters {
    let Some(lane) = lane else { return counters };
    Counters { netem_drops: lane.drops().await, ..counters }
}

fn disable_offloads(link: &Link, namespaces: &[Namespace]) -> anyhow::Result<()> {
    link.ends.into_iter().enumerate().try_for_each(|(side, node)| {
        namespaces[node]
            .within(|| offload::disable(&link.interface(side)))
            .context("cannot turn offloads off")
    })
}

/// Whether the kernel has all that the netem engine needs. It is tried in a namespace that is then dropped.
pub(crate) fn has_netem() -> bool {
    let attempt = || -> anyhow::Result<()> {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
            let hub = Hub::enter()?;
            Stage::queue(&Impairment::default()).apply(hub.handle(), 1).await?;
            let here = std::fs::File::open("/proc/thread-self/ns/net")?;
            for port in Port::both(0) {
                let (name, index) = (format!("eth{}", port.0), FIRST_INDEX + port.0 as u32);
                hub.add_port(port, 1500, NodeEnd { namespace: &here, name, index, mac: [2, 0, 0, 0, 0, 1] })
                    .await?;
                redirect::prepare(&hub, port).await?;
            }
            redirect::start(&hub, 0).await
        })
    };
    std::thread::Builder::new().spawn(attempt).is_ok_and(|thread| matches!(thread.join(), Ok(Ok(()))))
}
