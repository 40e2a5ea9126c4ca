//! Radios, the channels that they share, and what distance does to a signal.

use std::f64::consts::PI;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use meshbed_protocols::ip::link_local_of;
use serde_json::{Value, json};

use crate::units::Bitrate;
use crate::{LinkId, NodeId, Plan};
use meshbed_config::document::word;

/// A channel's place in [`Plan::channels`].
pub type ChannelId = usize;
/// A radio's place in [`Plan::radios`].
pub type RadioId = usize;

/// The speed of light, in metres per microsecond.
const LIGHT: f64 = 299.792_458;

/// A piece of spectrum. Radios on different channels neither hear nor disturb each other.
#[derive(Clone, Debug, PartialEq)]
pub struct Channel {
    /// Unique, and short enough for a mesh ID.
    pub name: String,
    /// What its radios are made of.
    pub medium: Medium,
    /// Its centre.
    pub frequency_mhz: u32,
    /// What every radio radiates.
    pub power_dbm: f64,
    /// The noise floor of every receiver.
    pub noise_dbm: f64,
    /// A radio holds back while it hears a signal this strong.
    pub carrier_sense_dbm: f64,
    /// The rate of unicast frames; `None` follows the signal.
    pub rate: Option<Bitrate>,
    /// The rate of broadcast frames.
    pub basic_rate: Bitrate,
    /// How often a unicast frame is sent before it is given up.
    pub attempts: u8,
    /// How many frames may wait in a radio.
    pub queue: usize,
    /// How the signal follows from positions; `None` leaves it to links.
    pub propagation: Option<Propagation>,
}

/// What a channel's radios are made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    /// Ethernet devices, which any kernel has.
    Builtin,
    /// The kernel's Wi-Fi stack on mac80211_hwsim.
    Hwsim(Mode),
}

/// The kind of network that Wi-Fi radios form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// 802.11s, without its own forwarding.
    Mesh,
    /// Ad hoc.
    Ibss,
}

/// The loss between two places.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Propagation {
    /// Friis's equation.
    FreeSpace,
    /// Free space for a metre, and then by this power of the distance. Each pair of radios adds a constant
    /// drawn from a normal distribution of this deviation.
    LogDistance { exponent: f64, shadowing_db: f64 },
    /// Antennas this many metres above flat ground.
    TwoRay { height: f64 },
}

/// A node's interface on a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Radio {
    /// Whose it is.
    pub node: NodeId,
    /// Where it is tuned.
    pub channel: ChannelId,
    /// The N of its `wlanN`.
    pub number: u8,
}

/// What makes a [`Link`](crate::Link) a pair of radios.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RadioPair {
    /// Their channel.
    pub channel: ChannelId,
    /// The radio at each end.
    pub radios: [RadioId; 2],
    /// This pair's share of the channel's shadowing.
    pub shadowing_db: f64,
}

impl Medium {
    /// The word for it in a lab file.
    pub fn name(self) -> &'static str {
        if self == Self::Builtin { "builtin" } else { "hwsim" }
    }
}

impl Mode {
    pub(crate) const WORDS: &[(&str, Self)] = &[("mesh", Self::Mesh), ("ibss", Self::Ibss)];
}

impl Channel {
    /// The rates of 802.11a.
    pub const RATES: [Bitrate; 8] = [
        Bitrate(6_000_000),
        Bitrate(9_000_000),
        Bitrate(12_000_000),
        Bitrate(18_000_000),
        Bitrate(24_000_000),
        Bitrate(36_000_000),
        Bitrate(48_000_000),
        Bitrate(54_000_000),
    ];

    /// The signal between two places, in dBm, unless it is too weak to matter.
    pub fn signal(&self, [a, b]: [[f64; 2]; 2], shadowing_db: f64) -> Option<f64> {
        let loss = self.propagation?.loss_db((a[0] - b[0]).hypot(a[1] - b[1]), self.frequency_mhz);
        // Anything weaker raises the noise floor by less than 1 dB.
        let faintest = self.carrier_sense_dbm.min(self.noise_dbm - 6.0);
        Some(self.power_dbm - (loss + shadowing_db).max(0.0)).filter(|&signal| signal >= faintest)
    }

    /// Its settings other than its nodes, as a lab file states them.
    pub(crate) fn entries(&self) -> Value {
        let mode = if let Medium::Hwsim(mode) = self.medium { Some(word(Mode::WORDS, &mode)) } else { None };
        let propagation = match self.propagation {
            None => json!("none"),
            Some(Propagation::FreeSpace) => json!("free-space"),
            Some(Propagation::LogDistance { exponent, shadowing_db }) => {
                json!({"model": "log-distance", "exponent": exponent, "shadowing": format!("{shadowing_db}dB")})
            }
            Some(Propagation::TwoRay { height }) => json!({"model": "two-ray", "height": height}),
        };
        let [power, noise, carrier_sense] =
            [self.power_dbm, self.noise_dbm, self.carrier_sense_dbm].map(|level| format!("{level}dBm"));
        json!({
            "medium": self.medium.name(), "mode": mode, "frequency": format!("{}MHz", self.frequency_mhz),
            "power": power, "noise": noise, "carrier-sense": carrier_sense,
            "rate": self.rate.map_or("auto".into(), |rate| rate.to_string()),
            "basic-rate": self.basic_rate.to_string(), "attempts": self.attempts, "queue": self.queue,
            "propagation": propagation,
        })
    }
}

impl Propagation {
    fn loss_db(self, metres: f64, frequency_mhz: u32) -> f64 {
        // None of the models holds in the near field.
        let metres = metres.max(1.0);
        let free_space = |metres: f64| 20.0 * (4.0 * PI * metres * f64::from(frequency_mhz) / LIGHT).log10();
        match self {
            Self::FreeSpace => free_space(metres),
            Self::LogDistance { exponent, .. } => free_space(1.0) + 10.0 * exponent * metres.log10(),
            // The two meet at the crossover distance, and the greater loss is the one that applies.
            Self::TwoRay { height } => free_space(metres).max(40.0 * (metres / height).log10()),
        }
    }
}

impl Radio {
    /// The name of its interface.
    pub fn interface(&self) -> String {
        format!("wlan{}", self.number)
    }

    /// Its hardware address, which no other interface of the lab has.
    pub fn mac(&self) -> [u8; 6] {
        let [high, low] = (self.node as u16 + 1).to_be_bytes();
        [2, high, low, 0xff, 0, self.number]
    }

    /// The address that the kernel derives from that.
    pub fn link_local(&self) -> Ipv6Addr {
        link_local_of(self.mac())
    }
}

impl Plan {
    /// The radios of one node, from `wlan0` on.
    pub fn radios_of(&self, node: NodeId) -> std::ops::Range<RadioId> {
        let start = |node| self.radios.partition_point(|radio| radio.node < node);
        start(node)..start(node + 1)
    }

    /// A radio's number among all interfaces of the lab, which starts with both ends of each wire.
    pub fn interface_number(&self, radio: RadioId) -> usize {
        2 * self.wires().len() + radio
    }

    /// The address of the interface with this number, if its daemon needs one of its own there.
    pub fn ipv4_link_local(number: usize) -> Ipv4Addr {
        Ipv4Addr::from_bits(0xa9fe_0101 + (number % 0xfdff) as u32)
    }

    /// Whether packets that the end `side` of a link hands to `neighbour` cross that link. On a wire, all do.
    pub fn leads_to(&self, link: LinkId, side: usize, neighbour: IpAddr) -> bool {
        self.links[link].pair.is_none_or(|pair| {
            let radio = self.radios[pair.radios[1 - side]];
            let node = &self.nodes[radio.node];
            let ipv4_link_local = Self::ipv4_link_local(self.interface_number(pair.radios[1 - side]));
            let addresses: [IpAddr; _] =
                [radio.link_local().into(), ipv4_link_local.into(), node.ipv4.into(), node.ipv6.into()];
            addresses.contains(&neighbour)
        })
    }

    /// The link on which a radio reaches `neighbour`, among the [`ports`](Self::ports) of its node.
    pub fn radio_link(&self, ports: &[(LinkId, usize)], radio: RadioId, neighbour: IpAddr) -> Option<LinkId> {
        let found = self.radio_ports(ports, radio).find(|&(link, side)| self.leads_to(link, side, neighbour));
        found.map(|(link, _)| link)
    }

    /// Those of a node's [`ports`](Self::ports) that are on one of its radios.
    pub fn radio_ports(
        &self,
        ports: &[(LinkId, usize)],
        radio: RadioId,
    ) -> impl Iterator<Item = (LinkId, usize)> {
        let is_its = move |&(link, side): &(LinkId, usize)| {
            self.links[link].pair.is_some_and(|pair| pair.radios[side] == radio)
        };
        ports.iter().copied().filter(is_its)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn losses_are_those_of_the_textbooks() {
        let two_ray = Propagation::TwoRay { height: 1.5 };
        for (model, metres, mhz, expected) in [
            (Propagation::FreeSpace, 1000.0, 2400, 100.05),
            (Propagation::FreeSpace, 0.0, 5180, 46.73),
            (Propagation::LogDistance { exponent: 3.0, shadowing_db: 0.0 }, 100.0, 5180, 106.73),
            (two_ray, 100.0, 2400, 80.05),
            (two_ray, 1500.0, 2400, 120.0),
        ] {
            assert!((model.loss_db(metres, mhz) - expected).abs() < 0.01, "{model:?} at {metres} m");
        }
    }
}
