//! The parameters of HSLS.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use crate::etx::{self, Interval};

/// How far updates travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// The further, the less often.
    Hazy,
    /// Every update reaches everyone, as in plain link-state routing.
    Global,
}

/// How beacons travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    /// On a hello whenever one is due, and otherwise alone.
    Hsls,
    /// Always in packets of their own.
    Ip,
}

/// The version of IP that control packets use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// Links need IPv4 addresses, and only IPv4 is routed.
    V4,
    /// Both versions are routed, with link-local next hops.
    V6,
}

/// A name to publish, written `NAME` or `NAME=ADDRESS`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub(super) text: String,
    /// `None` stands for each host address that the router announces.
    pub(super) address: Option<IpAddr>,
}

impl Name {
    const MAX_BYTES: usize = 128;

    /// Names come from strangers and end up on terminals.
    pub(super) fn is_valid(text: &str) -> bool {
        let allowed = |c: char| c.is_alphanumeric() || matches!(c, '-' | '_' | '.');
        (1..=Self::MAX_BYTES).contains(&text.len()) && text.chars().all(allowed)
    }
}

impl FromStr for Name {
    type Err = String;

    fn from_str(whole: &str) -> Result<Self, String> {
        let (text, address) = whole.split_once('=').map_or((whole, None), |(text, rest)| (text, Some(rest)));
        if !Self::is_valid(text) {
            let limit = Self::MAX_BYTES;
            return Err(format!(
                "`{text}` is not a name: use 1 to {limit} bytes of letters, digits, `-`, `_` and `.`"
            ));
        }
        let address =
            address.map(|address| address.parse().map_err(|_| format!("`{address}` is not an IP address")));
        Ok(Self { text: text.into(), address: address.transpose()? })
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)?;
        self.address.map_or(Ok(()), |address| write!(f, "={address}"))
    }
}

/// The parameters of one router. `docs/hsls.md` explains each.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// How links are measured and priced.
    pub etx: etx::Config,
    /// The longest time between hellos.
    pub hello_interval: Duration,
    /// The time between beacons; `None` is the longest that `hello_interval` allows.
    pub beacon_interval: Option<Interval>,
    /// How beacons travel.
    pub beacon_carrier: Carrier,
    /// The tick, t_e; `None` is the hello interval.
    pub tick: Option<Duration>,
    /// The longest time between network-wide updates, t_b; `None` is 256 ticks.
    pub refresh_interval: Option<Duration>,
    /// How far updates travel.
    pub scope: Scope,
    /// Whether the first change after a quiet spell is flooded at once.
    pub adaptive: bool,
    /// How long that spell is; `None` is one round of the schedule, and at least 8 ticks.
    pub quiet_time: Option<Duration>,
    /// The mean time between batches of updates, when busy; `None` is a tenth of a tick.
    pub flood_interval: Option<Duration>,
    /// What others add to their metric for the default routes that we announce.
    pub gateway_cost: u16,
    /// The names that we publish.
    pub names: Vec<Name>,
    /// Our identity; `None` is the first host address that we announce, or else a random one.
    pub router_id: Option<IpAddr>,
    /// The version of IP that control packets use.
    pub transport: Family,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            etx: etx::Config::default(),
            hello_interval: Duration::from_secs(1),
            beacon_interval: None,
            beacon_carrier: Carrier::Hsls,
            tick: None,
            refresh_interval: None,
            scope: Scope::Hazy,
            adaptive: true,
            quiet_time: None,
            flood_interval: None,
            gateway_cost: 0,
            names: Vec::new(),
            router_id: None,
            transport: Family::V6,
        }
    }
}

impl Config {
    /// The longest `refresh_interval`. Nobody keeps an update for longer than this one implies.
    pub const MAX_REFRESH_INTERVAL: Duration = Duration::from_secs(6 * 3600);

    /// The tick that is in effect.
    pub fn tick(&self) -> Duration {
        self.tick.unwrap_or(self.hello_interval)
    }

    pub(super) fn beacon_interval(&self) -> Interval {
        self.beacon_interval.unwrap_or(Interval::at_most(self.hello_interval))
    }

    /// Hellos leave together with beacons: with every one, or every second, and so on.
    pub(super) fn beacons_per_hello(&self) -> u32 {
        (self.hello_interval.as_nanos() / self.beacon_interval().duration().as_nanos()).max(1) as u32
    }

    pub(super) fn refresh_interval(&self) -> Duration {
        self.refresh_interval.unwrap_or(self.tick() * 256).min(Self::MAX_REFRESH_INTERVAL)
    }

    pub(super) fn flood_interval(&self) -> Duration {
        self.flood_interval.unwrap_or(self.tick() / 10)
    }
}

/// An update outlives the loss of two refreshes.
pub(super) fn lifetime(refresh_interval: Duration) -> Duration {
    refresh_interval * 7 / 2
}
