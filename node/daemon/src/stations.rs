//! What Wi-Fi drivers know about each neighbour, from nl80211.

use std::net::{IpAddr, Ipv6Addr, SocketAddrV6, UdpSocket};
use std::time::Duration;

use futures_util::TryStreamExt;
use meshbed_model::link_local_of;
use meshbed_protocols::{Interface, LinkReport};
use rtnetlink::packet_route::link::{LinkAttribute, LinkInfo};
use rtnetlink::packet_route::neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourMessage};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use wl_nl80211::{Nl80211Attr, Nl80211Handle, Nl80211RateInfo, Nl80211StationInfo};

use crate::netlink::Netlink;
use crate::status::NamedReport;

const INTERVAL: Duration = Duration::from_secs(1);
/// A driver remembers a station long after it has gone.
const MAX_SILENCE_MS: u32 = 5000;
const DISCARD_PORT: u16 = 9;

pub(crate) struct Stations {
    reader: JoinSet<()>,
    sender: mpsc::Sender<Vec<NamedReport>>,
    reports: mpsc::Receiver<Vec<NamedReport>>,
}

impl Stations {
    pub(crate) fn new() -> Self {
        let (sender, reports) = mpsc::channel(1);
        Self { reader: JoinSet::new(), sender, reports }
    }

    /// Called with all usable interfaces whenever they change.
    pub(crate) fn follow<'a>(&mut self, interfaces: impl Iterator<Item = &'a Interface>) {
        let (interfaces, sender) = (interfaces.cloned().collect(), self.sender.clone());
        self.reader = JoinSet::new();
        self.reader.spawn(async move {
            if let Err(error) = read(interfaces, sender).await {
                tracing::warn!("cannot read Wi-Fi stations: {error:#}");
            }
        });
    }

    /// Waits for the next reports, one for each address of each station. Dropping the future loses none.
    pub(crate) async fn reports(&mut self) -> Vec<NamedReport> {
        self.reports.recv().await.unwrap_or_default()
    }
}

/// Reports for as long as it is let, unless none of the interfaces is wireless.
async fn read(mut interfaces: Vec<Interface>, sender: mpsc::Sender<Vec<NamedReport>>) -> anyhow::Result<()> {
    // Asking for nl80211 has the kernel look for its module, so virtual devices are ruled out first.
    let netlink = Netlink::open(&[])?;
    let mut links = netlink.handle.link().get().execute();
    while let Some(link) = links.try_next().await? {
        let has_kind = |info: &[LinkInfo]| info.iter().any(|info| matches!(info, LinkInfo::Kind(_)));
        if link.attributes.iter().any(|a| matches!(a, LinkAttribute::LinkInfo(info) if has_kind(info))) {
            interfaces.retain(|interface| interface.id.0 != link.header.index);
        }
    }
    if interfaces.is_empty() {
        return Ok(());
    }
    let ((connection, nl80211, _), mut tasks) = (wl_nl80211::new_connection()?, JoinSet::new());
    tasks.spawn(connection);
    let wireless = nl80211.interface().get(Vec::new()).execute().await.try_collect::<Vec<_>>().await;
    let wireless: Vec<_> =
        wireless.into_iter().flatten().flat_map(|reply| reply.payload.attributes).collect();
    interfaces.retain(|interface| wireless.contains(&Nl80211Attr::IfIndex(interface.id.0)));
    if interfaces.is_empty() {
        return Ok(());
    }

    let prober = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?;
    prober.set_nonblocking(true)?;
    loop {
        let known: Vec<_> = netlink.handle.neighbours().get().execute().try_collect().await?;
        let mut reports = Vec::new();
        for interface in &interfaces {
            let index = interface.id.0;
            for (mac, report) in stations(&nl80211, index).await {
                // Only unicast frames have a rate of their own, so a link that no route uses would never show
                // one, or keep an old one. The answer to this, that the port is closed, is such a frame.
                prober.send_to(&[], SocketAddrV6::new(link_local_of(mac), DISCARD_PORT, 0, index)).ok();
                reports.extend(addresses(&known, index, mac).into_iter().map(|address| NamedReport {
                    interface: interface.name.clone(),
                    report: LinkReport { neighbour: Some(address), ..report },
                }));
            }
        }
        sender.send(reports).await?;
        tokio::time::sleep(INTERVAL).await;
    }
}

/// The stations that an interface has heard lately. One that has just gone away has none.
async fn stations(nl80211: &Nl80211Handle, index: u32) -> Vec<([u8; 6], LinkReport)> {
    let replies = nl80211.station().dump(index).execute().await.try_collect::<Vec<_>>().await;
    replies.into_iter().flatten().filter_map(|reply| station(&reply.payload.attributes)).collect()
}

fn station(attributes: &[Nl80211Attr]) -> Option<([u8; 6], LinkReport)> {
    let (mut mac, mut figures) = (None, &[][..]);
    for attribute in attributes {
        match attribute {
            Nl80211Attr::Mac(address) => mac = Some(*address),
            Nl80211Attr::StationInfo(info) => figures = info,
            _ => {}
        }
    }
    let mut report = LinkReport::default();
    for figure in figures {
        match figure {
            Nl80211StationInfo::InactiveTime(ms) if *ms > MAX_SILENCE_MS => return None,
            Nl80211StationInfo::Signal(dbm) => report.signal_dbm = Some(*dbm),
            Nl80211StationInfo::RxBitrate(rate) => report.bitrate_bps = bits_per_second(rate),
            Nl80211StationInfo::TxBitrate(rate) => report.outgoing_bitrate_bps = bits_per_second(rate),
            _ => {}
        }
    }
    // Some drivers know only what they send, and a link is about as fast either way.
    report.bitrate_bps = report.bitrate_bps.or(report.outgoing_bitrate_bps);
    Some((mac?, report))
}

fn bits_per_second(rate: &[Nl80211RateInfo]) -> Option<u64> {
    let in_100_kbit = rate.iter().find_map(|info| match *info {
        Nl80211RateInfo::Bitrate32(rate) => Some(u64::from(rate)),
        _ => None,
    });
    in_100_kbit.filter(|&rate| rate > 0).map(|rate| rate * 100_000)
}

/// The link-local address that follows from a station's MAC address, and those that the kernel has seen it use.
fn addresses(known: &[NeighbourMessage], index: u32, mac: [u8; 6]) -> Vec<IpAddr> {
    let is_mac =
        |a: &NeighbourAttribute| matches!(a, NeighbourAttribute::LinkLayerAddress(own) if *own == mac);
    let entries =
        known.iter().filter(|entry| entry.header.ifindex == index && entry.attributes.iter().any(is_mac));
    let seen = entries.flat_map(|entry| &entry.attributes).filter_map(|attribute| match attribute {
        NeighbourAttribute::Destination(NeighbourAddress::Inet(v4)) => Some(IpAddr::from(*v4)),
        NeighbourAttribute::Destination(NeighbourAddress::Inet6(v6)) => Some(IpAddr::from(*v6)),
        _ => None,
    });
    let derived = link_local_of(mac).into();
    seen.filter(|&address| address != derived).chain([derived]).collect()
}
