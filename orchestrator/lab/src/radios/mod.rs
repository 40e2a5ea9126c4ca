//! The radios, and the medium between them.
//!
//! On the builtin medium a `wlanN` is a veth pair to the hub, like a wire's end. On hwsim it is a Wi-Fi
//! interface whose driver hands every frame to us. One thread takes both kinds through the same model.

mod header;
mod hwsim;
mod medium;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;

use anyhow::{Context, anyhow};
use futures_util::TryStreamExt;
use meshbed_medium::{Path, Tally};
use meshbed_model::{LinkId, Medium as Kind, Mode, NodeId, Plan, Radio, RadioId};
use meshbed_wireless::{InterfaceType, Network, Nl80211};

use self::hwsim::Hwsim;
pub(crate) use self::hwsim::is_available as has_hwsim;
use self::medium::{Device, Medium, Shared};
use crate::links::socket::PacketSocket;
use crate::links::{Health, Hub, NodeEnd, Port, offload};
use crate::node::Namespace;
use crate::routing;

/// The interface index of a `wlan0` on the builtin medium, which leaves room below that of `eth1`.
const FIRST_INDEX: u32 = 80;

pub(crate) struct Radios {
    plan: Arc<Plan>,
    /// Each radio's interface index in its node.
    indices: Vec<u32>,
    shared: Arc<Shared>,
    thread: JoinHandle<anyhow::Result<Health>>,
}

fn describe(plan: &Plan, radio: &Radio) -> String {
    format!("{} of {}", radio.interface(), plan.nodes[radio.node].name)
}

/// hwsim's radios share one clock. With one interval, hidden neighbours' beacons would collide every time.
fn beacon_interval(radio: &Radio) -> u32 {
    230 + radio.node as u32 % 41
}

fn interface_type(mode: Mode) -> InterfaceType {
    match mode {
        Mode::Mesh => InterfaceType::MeshPoint,
        Mode::Ibss => InterfaceType::AdHoc,
    }
}

impl Radios {
    /// Builds every radio of the plan, after its wires. They hear nothing until they are given paths.
    pub(crate) async fn build(plan: Arc<Plan>, hub: &Hub, namespaces: &[Namespace]) -> anyhow::Result<Self> {
        let needs_hwsim = plan.channels.iter().any(|channel| channel.medium != Kind::Builtin);
        let mut hwsim =
            needs_hwsim.then(Hwsim::register).transpose().context("cannot become hwsim's medium")?;
        let (mut devices, mut indices) = (Vec::new(), Vec::new());
        for (id, radio) in plan.radios.iter().enumerate() {
            let namespace = &namespaces[radio.node];
            let made = match (plan.channels[radio.channel].medium, &mut hwsim) {
                (Kind::Hwsim(mode), Some(hwsim)) => add_wifi(radio, mode, hwsim, hub, namespace).await,
                _ => add_ethernet(radio, Port(2 * plan.wires().len() + id), hub, namespace).await,
            };
            let (device, index) = made.with_context(|| format!("cannot build {}", describe(&plan, radio)))?;
            devices.push(device);
            indices.push(index);
        }
        let shared = Arc::new(Shared::new(&plan)?);
        let medium = Medium::new(Arc::clone(&plan), Arc::clone(&shared), devices, hwsim);
        let thread = std::thread::Builder::new().name("radio-medium".into()).spawn(|| medium.run())?;

        let needs_ipv4 =
            plan.radios.iter().filter(|radio| routing::needs_ipv4_on_links(&plan.nodes[radio.node]));
        let needs_ipv4: std::collections::HashSet<_> = needs_ipv4.map(|radio| radio.channel).collect();
        for (number, (radio, &index)) in (plan.interface_number(0)..).zip(plan.radios.iter().zip(&indices)) {
            let (namespace, channel) = (&namespaces[radio.node], &plan.channels[radio.channel]);
            if needs_ipv4.contains(&radio.channel) {
                namespace
                    .add_address(index, routing::link_ipv4(&plan.nodes[radio.node], number).into())
                    .await?;
            }
            namespace.bring_up(index).await?;
            if let Kind::Hwsim(mode) = channel.medium {
                let network = Network {
                    kind: interface_type(mode),
                    name: &channel.name,
                    frequency_mhz: channel.frequency_mhz,
                    beacon_interval: beacon_interval(radio),
                };
                let joined = namespace.within(|| Nl80211::open()?.join(index, network));
                joined
                    .with_context(|| format!("{} cannot join `{}`", describe(&plan, radio), channel.name))?;
            }
        }
        Ok(Self { plan, indices, shared, thread })
    }

    pub(crate) fn indices(&self) -> &[u32] {
        &self.indices
    }

    pub(crate) fn set_paths(&self, paths: impl Iterator<Item = (LinkId, [Option<Path>; 2])>) {
        let mut air = self.shared.air();
        paths.for_each(|(link, paths)| air.set_paths(link, paths));
    }

    /// Turns a node's radios on or off.
    pub(crate) fn switch(&self, node: NodeId, on: bool) -> anyhow::Result<()> {
        let now = self.shared.start.elapsed();
        self.plan.radios_of(node).for_each(|radio| self.shared.air().switch(now, radio, on));
        Ok(self.shared.waker.write(1).map(drop)?)
    }

    /// What each pair carried since the last time. Fails if a radio is gone, as all are when hwsim is unloaded.
    pub(crate) fn count(
        &self,
        namespaces: &[Namespace],
    ) -> impl Future<Output = anyhow::Result<Vec<[Tally; 2]>>> + use<> {
        let (plan, tallies) = (Arc::clone(&self.plan), self.shared.air().take_tallies());
        let questions = plan
            .radios
            .iter()
            .zip(&self.indices)
            .map(|(radio, &index)| namespaces[radio.node].netlink.handle.link().get().match_index(index));
        let questions: Vec<(RadioId, _)> = questions.enumerate().collect();
        async move {
            for (radio, question) in questions {
                let answer = question.execute().try_next().await.ok().flatten();
                answer.with_context(|| format!("{} was deleted", describe(&plan, &plan.radios[radio])))?;
            }
            Ok(tallies)
        }
    }

    pub(crate) fn is_alive(&self) -> bool {
        !self.thread.is_finished()
    }

    /// Stops the medium, which takes hwsim's radios with it, and says how well it kept up.
    pub(crate) fn stop(self) -> anyhow::Result<Health> {
        self.shared.stopping.store(true, Ordering::Relaxed);
        self.shared.waker.write(1)?;
        self.thread.join().unwrap_or_else(|_| Err(anyhow!("it panicked"))).context("the radio medium failed")
    }
}

async fn add_ethernet(
    radio: &Radio,
    port: Port,
    hub: &Hub,
    namespace: &Namespace,
) -> anyhow::Result<(Device, u32)> {
    let index = FIRST_INDEX + u32::from(radio.number);
    let end = NodeEnd { namespace: namespace.file(), name: radio.interface(), index, mac: radio.mac() };
    hub.add_port(port, meshbed_model::Link::DEFAULT_MTU, end).await?;
    hub.set_carrier(port, true).await?;
    namespace.within(|| offload::disable(&radio.interface()))?;
    Ok((Device::Ethernet(PacketSocket::open(port.index())?), index))
}

async fn add_wifi(
    radio: &Radio,
    mode: Mode,
    hwsim: &mut Hwsim,
    hub: &Hub,
    namespace: &Namespace,
) -> anyhow::Result<(Device, u32)> {
    let (address, mut nl80211) = (hwsim.add_radio()?, Nl80211::open()?);
    let index = *nl80211.interfaces()?.first().context("the radio has no interface")?;
    hub.relabel(index, radio.interface(), radio.mac()).await?;
    nl80211.set_type(index, interface_type(mode))?;
    nl80211.move_to(index, namespace.file())?;
    // It gets another index if the node has that one already.
    let moved =
        namespace.netlink.handle.link().get().match_name(radio.interface()).execute().try_next().await?;
    Ok((Device::Wifi(address), moved.context("it did not arrive in the node")?.header.index))
}
