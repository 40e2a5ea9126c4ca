//! What Wi-Fi drivers know about each neighbour, from nl80211.

use std::io::ErrorKind;
use std::net::{IpAddr, Ipv6Addr, SocketAddrV6, UdpSocket};
use std::time::Duration;

use meshbed_protocols::ip::link_local_of;
use meshbed_protocols::{Interface, LinkReport};
use meshbed_wireless::{Nl80211, Station};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::linux::netlink::Connection;
use crate::linux::{link, neighbour};
use crate::status::NamedReport;

const INTERVAL: Duration = Duration::from_secs(1);
/// A driver remembers a station long after it has gone.
const MAX_SILENCE: Duration = Duration::from_secs(5);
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
    pub(crate) fn set_interfaces<'a>(&mut self, interfaces: impl Iterator<Item = &'a Interface>) {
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
    let mut kernel = Connection::open()?;
    for link in link::links(&mut kernel)?.iter().filter(|link| link.is_virtual) {
        interfaces.retain(|interface| interface.id.0 != link.index);
    }
    if interfaces.is_empty() {
        return Ok(());
    }
    let mut nl80211 = match Nl80211::open() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        opened => opened?,
    };
    let wireless = nl80211.interfaces()?;
    interfaces.retain(|interface| wireless.contains(&interface.id.0));
    if interfaces.is_empty() {
        return Ok(());
    }

    let prober = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?;
    prober.set_nonblocking(true)?;
    loop {
        let known = neighbour::entries(&mut kernel)?;
        let mut reports = Vec::new();
        for interface in &interfaces {
            let index = interface.id.0;
            // An interface that has just gone has no stations.
            let stations = nl80211.stations(index).into_iter().flatten();
            for (mac, report) in stations.filter_map(|station| Some((station.mac, report(station)?))) {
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

/// `None` for a station that has gone.
fn report(station: Station) -> Option<LinkReport> {
    station.silent_for.is_none_or(|silence| silence <= MAX_SILENCE).then(|| LinkReport {
        // Some drivers know only what they send, and a link is about as fast either way.
        bitrate_bps: station.incoming_bps.or(station.outgoing_bps),
        outgoing_bitrate_bps: station.outgoing_bps,
        signal_dbm: station.signal_dbm,
        ..LinkReport::default()
    })
}

/// The link-local address that follows from a station's MAC address, and those that the kernel has seen it use.
fn addresses(known: &[neighbour::Entry], index: u32, mac: [u8; 6]) -> Vec<IpAddr> {
    let seen = known
        .iter()
        .filter(|entry| entry.interface == index && entry.link_layer == mac)
        .map(|entry| entry.address);
    let derived = link_local_of(mac).into();
    seen.filter(|&address| address != derived).chain([derived]).collect()
}
