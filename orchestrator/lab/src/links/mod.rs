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
use meshbed_model::{Impairment, Link, LinkId, LinkState, Plan, Purpose};
use meshbed_record::LinkSample;

pub(crate) use self::health::Health;
use self::hub::Device;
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
    /// Whether it has the devices for netem's queues.
    has_queues: bool,
    meters: [Meter; 2],
}

/// What moves frames between a link's ports.
#[derive(Clone, Copy, PartialEq)]
enum Datapath {
    Nothing,
    Kernel,
    /// A link stays here once it is, as frames may be on their way.
    Engine,
    /// And here. Once it has had a rate, its frames pass through the queues.
    Netem {
        queued: bool,
    },
}

impl Datapath {
    fn is_netem(self) -> bool {
        matches!(self, Self::Netem { .. })
    }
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
                can_redirect = redirect::prepare(&self.hub, Device::Port(port)).await.is_ok();
            }
            self.hub.set_carrier(port, true).await?;
            if needs_ipv4 {
                namespaces[node]
                    .add_address(index, routing::link_ipv4(&plan.nodes[node], port.0).into())
                    .await?;
            }
            namespaces[node].bring_up(index).await?;
        }
        // This is quicker before any link has its filters.
        let has_queues = self.choice == Engine::Netem && has_rate(&link.impairments);
        if has_queues {
            add_queues(&self.hub, id, link.mtu).await?;
        }
        self.wires.push(Wire {
            datapath: Datapath::Nothing,
            can_redirect,
            down: false,
            has_queues,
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
    pub(crate) async fn restart_meters(&mut self) -> anyhow::Result<()> {
        if self.changed.is_empty() {
            return Ok(());
        }
        let all = self.hub.counters(self.wires.len())?;
        for port in std::mem::take(&mut self.changed).into_iter().flat_map(Port::both) {
            let counters = with_drops(all[port.0].unwrap_or_default(), self.lane(port)).await;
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
        if self.choice == Engine::Netem && (old.is_netem() || !clean) {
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
            disable_offloads(link, namespaces, offload::disable)?;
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
        let (wire, link, hub) = (&mut self.wires[id], &self.plan.links[id], &self.hub);
        anyhow::ensure!(wire.can_redirect, "cannot redirect frames");
        let old = wire.datapath;
        if !old.is_netem() {
            disable_offloads(link, namespaces, offload::disable)?;
            disable_offloads(link, namespaces, offload::disable_scatter_gather)?;
        }
        if !wire.has_queues && has_rate(&impairments) {
            add_queues(hub, id, link.mtu).await?;
            wire.has_queues = true;
        }
        let (was_queued, queued) = (old == Datapath::Netem { queued: true }, wire.has_queues);
        for (port, settings) in Port::both(id).into_iter().zip(impairments) {
            // Cutting a link at its first stage lets what is on its way, such as a goodbye, arrive.
            if queued {
                let queue = Stage::queue(&settings).cut_unless(open);
                queue.apply(hub.handle(), Device::Queue(port).index()).await.context("cannot set netem")?;
            }
            let line = Stage::line(settings, old.is_netem()).cut_unless(open || was_queued);
            line.apply(hub.handle(), port.peer().index()).await.context("cannot set netem")?;
        }
        if queued && !was_queued {
            redirect::start_through_queues(hub, id).await.context("cannot redirect frames")?;
            if old != Datapath::Nothing {
                redirect::stop(hub, id).await?;
            }
        } else if old == Datapath::Nothing {
            redirect::start(hub, id).await.context("cannot redirect frames")?;
        }
        wire.datapath = Datapath::Netem { queued };
        Ok(())
    }

    /// Where netem works on what enters a port, if it does.
    fn lane(&self, from: Port) -> Option<Lane> {
        let Datapath::Netem { queued } = self.wires[from.link()].datapath else { return None };
        Some(Lane { hub: self.hub.handle().clone(), from, has_queue: queued })
    }

    /// Reads every port's counters, for [`Self::measure`].
    pub(crate) fn count(&self) -> impl Future<Output = anyhow::Result<Vec<Counters>>> + use<> {
        let (counters, plan) = (self.hub.counters(self.wires.len()), Arc::clone(&self.plan));
        let lanes: Vec<_> = (0..2 * self.wires.len()).map(|port| self.lane(Port(port))).collect();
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
                if wire.datapath.is_netem() && !wire.down {
                    self.overruns += meter.overruns(counters[port.0]);
                }
                match wire.datapath {
                    Datapath::Engine => meter.by_engine(self.engine.totals(port), throughput),
                    Datapath::Netem { .. } => meter.by_netem(counters[port.0], throughput),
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

fn has_rate(impairments: &[Impairment; 2]) -> bool {
    impairments.iter().any(|settings| settings.rate.is_some())
}

async fn add_queues(hub: &Hub, id: LinkId, mtu: u32) -> anyhow::Result<()> {
    hub.add_queues(id, mtu).await.context("cannot make a veth pair")?;
    for queue in Port::both(id).map(Device::Queue) {
        redirect::prepare(hub, queue).await.context("cannot redirect frames")?;
        hub.set_up(queue, true).await?;
    }
    Ok(())
}

fn disable_offloads(
    link: &Link,
    namespaces: &[Namespace],
    disable: fn(&str) -> std::io::Result<()>,
) -> anyhow::Result<()> {
    link.ends.into_iter().enumerate().try_for_each(|(side, node)| {
        namespaces[node].within(|| disable(&link.interface(side))).context("cannot turn offloads off")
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
                redirect::prepare(&hub, Device::Port(port)).await?;
            }
            redirect::start(&hub, 0).await
        })
    };
    std::thread::Builder::new().spawn(attempt).is_ok_and(|thread| matches!(thread.join(), Ok(Ok(()))))
}
