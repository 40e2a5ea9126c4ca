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

use super::hub::{Hub, Port};
use super::request::ask;

/// Ports share a block of filters, because the kernel searches all blocks of the host whenever it adds one.
/// A frame tries the filters of its block in turn.
const PORTS_PER_BLOCK: usize = 8;
const TCA_INGRESS_BLOCK: u16 = 13;

/// Makes a port join its block. The kernel does so without waiting for other CPUs only while the port is down,
/// and the block has no filter.
pub(super) async fn prepare(hub: &Hub, port: Port) -> anyhow::Result<()> {
    let request = RouteNetlinkMessage::NewQueueDiscipline(ingress(port));
    Ok(ask(hub.handle(), request, NLM_F_CREATE | NLM_F_EXCL).await.map(drop)?)
}

pub(super) async fn start(hub: &Hub, link: LinkId) -> anyhow::Result<()> {
    for port in Port::both(link) {
        let mut filter = filter(port);
        filter.attributes =
            vec![TcAttribute::Kind(TcFilterU32::KIND.into()), TcAttribute::Options(rule(port))];
        ask(hub.handle(), RouteNetlinkMessage::NewTrafficFilter(filter), NLM_F_CREATE | NLM_F_EXCL).await?;
    }
    Ok(())
}

pub(super) async fn stop(hub: &Hub, link: LinkId) -> anyhow::Result<()> {
    for port in Port::both(link) {
        ask(hub.handle(), RouteNetlinkMessage::DelTrafficFilter(filter(port)), 0).await?;
    }
    Ok(())
}

fn block(port: Port) -> u32 {
    (port.0 / PORTS_PER_BLOCK + 1) as u32
}

fn ingress(port: Port) -> TcMessage {
    let mut qdisc = TcMessage::with_index(port.index().cast_signed());
    (qdisc.header.parent, qdisc.header.handle) = (TcHandle::INGRESS, TcHandle { major: 0xffff, minor: 0 });
    let block = DefaultNla::new(TCA_INGRESS_BLOCK, block(port).to_ne_bytes().into());
    qdisc.attributes = vec![TcAttribute::Kind("ingress".into()), TcAttribute::Other(block)];
    qdisc
}

/// A port's filter is known by its priority within its block.
fn filter(port: Port) -> TcMessage {
    let mut filter = TcMessage::with_index(TcHeader::TCM_IFINDEX_MAGIC_BLOCK.cast_signed());
    let (priority, protocol) = ((port.0 % PORTS_PER_BLOCK + 1) as u16, (libc::ETH_P_ALL as u16).to_be());
    filter.header.parent = block(port).into();
    filter.header.info = TcHandle { major: priority, minor: protocol }.into();
    filter
}

fn rule(port: Port) -> Vec<TcOption> {
    let mut everything = TcU32Selector::default();
    (everything.flags, everything.nkeys) = (TcU32SelectorFlags::Terminal, 1);
    everything.keys = vec![TcU32Key::default()];

    let mut mirror = TcMirror::default();
    (mirror.generic.action, mirror.eaction) = (TcActionType::Stolen, TcMirrorActionType::EgressRedir);
    mirror.ifindex = port.peer().index();
    let mut action = TcAction::default();
    action.attributes = vec![
        TcActionAttribute::Kind(TcActionMirror::KIND.into()),
        TcActionAttribute::Options(vec![TcActionOption::Mirror(TcActionMirrorOption::Parms(mirror))]),
    ];
    let options = [
        TcFilterU32Option::Selector(everything),
        TcFilterU32Option::Indev(format!("{}\0", port.name()).into()),
        TcFilterU32Option::Action(vec![action]),
    ];
    options.map(TcOption::U32).into()
}
