//! Has the kernel send whatever enters one port of a link out of the other. Unlike a bridge, this learns
//! nothing and filters nothing.

use meshbed_model::LinkId;
use rtnetlink::packet_core::{DefaultNla, NLM_F_CREATE, NLM_F_EXCL};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::tc::{
    TcAction, TcActionAttribute, TcActionMirror, TcActionMirrorOption, TcActionOption, TcActionType,
    TcAttribute, TcFilterU32, TcFilterU32Option, TcHandle, TcHeader, TcMessage, TcMirror, TcMirrorActionType,
    TcOption, TcU32Key, TcU32Selector, TcU32SelectorFlags,
};

use super::hub::{Device, Hub, Port};
use super::request::ask;

/// Ports share a block of filters, because the kernel searches all blocks of the host whenever it adds one.
/// A frame tries the filters of its block in turn.
const PORTS_PER_BLOCK: usize = 8;
const TCA_INGRESS_BLOCK: u16 = 13;

/// What comes in by one device leaves by another.
#[derive(Clone, Copy)]
struct Redirect {
    from: Device,
    to: Device,
}

impl Redirect {
    fn direct(port: Port) -> Self {
        Self { from: Device::Port(port), to: Device::Port(port.peer()) }
    }

    async fn add(self, hub: &Hub) -> anyhow::Result<()> {
        let mut filter = filter(self);
        filter.attributes =
            vec![TcAttribute::Kind(TcFilterU32::KIND.into()), TcAttribute::Options(rule(self))];
        let request = RouteNetlinkMessage::NewTrafficFilter(filter);
        Ok(ask(hub.handle(), request, NLM_F_CREATE | NLM_F_EXCL).await.map(drop)?)
    }
}

/// Makes a device join its block. The kernel does so without waiting for other CPUs only while the device is
/// down, and the block has no filter.
pub(super) async fn prepare(hub: &Hub, device: Device) -> anyhow::Result<()> {
    let request = RouteNetlinkMessage::NewQueueDiscipline(ingress(device));
    Ok(ask(hub.handle(), request, NLM_F_CREATE | NLM_F_EXCL).await.map(drop)?)
}

pub(super) async fn start(hub: &Hub, link: LinkId) -> anyhow::Result<()> {
    for port in Port::both(link) {
        Redirect::direct(port).add(hub).await?;
    }
    Ok(())
}

/// Like [`start`], by way of the link's queues. It takes over from that without losing a frame.
pub(super) async fn start_through_queues(hub: &Hub, link: LinkId) -> anyhow::Result<()> {
    for port in Port::both(link) {
        Redirect { from: Device::Queue(port.peer()), to: Device::Port(port.peer()) }.add(hub).await?;
        Redirect { from: Device::Port(port), to: Device::Queue(port) }.add(hub).await?;
    }
    Ok(())
}

/// Undoes [`start`].
pub(super) async fn stop(hub: &Hub, link: LinkId) -> anyhow::Result<()> {
    for port in Port::both(link) {
        ask(hub.handle(), RouteNetlinkMessage::DelTrafficFilter(filter(Redirect::direct(port))), 0).await?;
    }
    Ok(())
}

fn block(device: Device) -> u32 {
    match device {
        Device::Port(port) => (port.0 / PORTS_PER_BLOCK * 2 + 1) as u32,
        Device::Queue(port) => (port.0 / PORTS_PER_BLOCK * 2 + 2) as u32,
    }
}

fn ingress(device: Device) -> TcMessage {
    let mut qdisc = TcMessage::with_index(device.index().cast_signed());
    (qdisc.header.parent, qdisc.header.handle) = (TcHandle::INGRESS, TcHandle { major: 0xffff, minor: 0 });
    let block = DefaultNla::new(TCA_INGRESS_BLOCK, block(device).to_ne_bytes().into());
    qdisc.attributes = vec![TcAttribute::Kind("ingress".into()), TcAttribute::Other(block)];
    qdisc
}

/// A filter is known by its priority within its block. Those that lead to a queue are tried first.
fn filter(Redirect { from, to }: Redirect) -> TcMessage {
    let (first, port) = match to {
        Device::Queue(port) => (1, port),
        Device::Port(port) => (1 + PORTS_PER_BLOCK, port),
    };
    let mut filter = TcMessage::with_index(TcHeader::TCM_IFINDEX_MAGIC_BLOCK.cast_signed());
    let (priority, protocol) = ((first + port.0 % PORTS_PER_BLOCK) as u16, (libc::ETH_P_ALL as u16).to_be());
    filter.header.parent = block(from).into();
    filter.header.info = TcHandle { major: priority, minor: protocol }.into();
    filter
}

fn rule(Redirect { from, to }: Redirect) -> Vec<TcOption> {
    let mut everything = TcU32Selector::default();
    (everything.flags, everything.nkeys) = (TcU32SelectorFlags::Terminal, 1);
    everything.keys = vec![TcU32Key::default()];

    let mut mirror = TcMirror::default();
    (mirror.generic.action, mirror.eaction) = (TcActionType::Stolen, TcMirrorActionType::EgressRedir);
    mirror.ifindex = to.index();
    let mut action = TcAction::default();
    action.attributes = vec![
        TcActionAttribute::Kind(TcActionMirror::KIND.into()),
        TcActionAttribute::Options(vec![TcActionOption::Mirror(TcActionMirrorOption::Parms(mirror))]),
    ];
    let options = [
        TcFilterU32Option::Selector(everything),
        TcFilterU32Option::Indev(format!("{}\0", from.name()).into()),
        TcFilterU32Option::Action(vec![action]),
    ];
    options.map(TcOption::U32).into()
}
