//! The `routing` mapping: a protocol and its parameters.

mod babel;
mod command;
mod hsls;
mod olsrv2;
mod parameter;

use ipnet::IpNet;
use meshbed_protocols::Router;
use meshbed_protocols::babel::{Config as BabelConfig, LinkCost};
use meshbed_protocols::hsls::Config as HslsConfig;
use meshbed_protocols::olsrv2::Config as Olsrv2Config;
use serde_json::Value;

pub use self::command::CommandDaemon;
use self::parameter::AnySettings;
use crate::document::{Item, Key, Shape, key, same_word};

/// What a node runs.
#[derive(Clone, Debug, PartialEq)]
pub enum Routing {
    /// Nothing.
    None,
    /// Our daemon, speaking Babel.
    Babel(BabelConfig),
    /// Our daemon, speaking OLSRv2.
    Olsrv2(Box<Olsrv2Config>),
    /// Our daemon, speaking HSLS.
    Hsls(HslsConfig),
    /// babeld, with those parameters that it has too.
    Babeld(BabelConfig),
    /// BIRD's Babel, with those parameters that it has too.
    Bird(BabelConfig),
    /// olsrd2, with those parameters that it has too.
    Olsrd2(Box<Olsrv2Config>),
    /// Any other program.
    Command(CommandDaemon),
    /// No daemon, and a default route to the router at the other end of its only link.
    Host,
}

impl Default for Routing {
    fn default() -> Self {
        Self::Babel(BabelConfig::default())
    }
}

impl Routing {
    /// Each protocol with its defaults.
    fn all() -> Vec<Self> {
        vec![
            Self::default(),
            Self::Olsrv2(Box::default()),
            Self::Hsls(HslsConfig::default()),
            Self::Babeld(BabelConfig::default()),
            // BIRD 2.0 has no RTT metric.
            Self::Bird(BabelConfig { metric: LinkCost::Etx, ..BabelConfig::default() }),
            Self::Olsrd2(Box::default()),
            Self::Command(CommandDaemon::default()),
            Self::Host,
            Self::None,
        ]
    }

    /// The word for it in a lab file.
    pub fn protocol(&self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Babel(_) => "babel",
            Self::Olsrv2(_) => "olsrv2",
            Self::Hsls(_) => "hsls",
            Self::Babeld(_) => "babeld",
            Self::Bird(_) => "bird",
            Self::Olsrd2(_) => "olsrd2",
            Self::Command(_) => "command",
            Self::Host => "host",
        }
    }

    /// A router that originates `announce`, or `None` if the protocol is not one of our own.
    pub fn router(&self, announce: &[IpNet], seed: u64) -> Option<Box<dyn Router>> {
        self.settings().filter(|_| self.is_ours())?.start(announce, seed)
    }

    /// Whether `meshbed-node` speaks it.
    pub fn is_ours(&self) -> bool {
        matches!(self, Self::Babel(_) | Self::Olsrv2(_) | Self::Hsls(_))
    }

    /// Whether it is someone else's daemon.
    pub fn is_foreign(&self) -> bool {
        self.program().is_some() || matches!(self, Self::Command(_))
    }

    /// The name of its program, if it is a foreign daemon that meshbed configures.
    pub fn program(&self) -> Option<&'static str> {
        matches!(self, Self::Babeld(_) | Self::Bird(_) | Self::Olsrd2(_)).then(|| self.protocol())
    }

    /// Whether it queues and forwards data packets itself.
    pub fn has_backpressure(&self) -> bool {
        matches!(self, Self::Olsrv2(config) if config.backpressure.enabled)
    }

    /// Whether it has a use for what the link layer knows.
    pub fn takes_link_reports(&self) -> bool {
        self.is_ours() && !matches!(self, Self::Babel(_))
    }

    /// Whether it routes IPv4 only over links that have IPv4 addresses.
    pub fn needs_ipv4_on_links(&self) -> bool {
        matches!(self, Self::Bird(_) | Self::Olsrd2(_) | Self::Command(CommandDaemon { link_ipv4: true, .. }))
    }

    fn settings(&self) -> Option<&dyn AnySettings> {
        match self {
            Self::None | Self::Host => None,
            Self::Command(daemon) => Some(daemon),
            Self::Babel(config) | Self::Babeld(config) | Self::Bird(config) => Some(config),
            Self::Olsrv2(config) | Self::Olsrd2(config) => Some(&**config),
            Self::Hsls(config) => Some(config),
        }
    }

    fn settings_mut(&mut self) -> Option<&mut dyn AnySettings> {
        match self {
            Self::None | Self::Host => None,
            Self::Command(daemon) => Some(daemon),
            Self::Babel(config) | Self::Babeld(config) | Self::Bird(config) => Some(config),
            Self::Olsrv2(config) | Self::Olsrd2(config) => Some(&mut **config),
            Self::Hsls(config) => Some(config),
        }
    }

    /// The protocol, the metric and every parameter that is not at its default, as a lab file states them.
    pub fn entries(&self) -> Vec<(&'static str, Value)> {
        let settings = self.settings().map(AnySettings::entries).unwrap_or_default();
        std::iter::once(("protocol", self.protocol().into())).chain(settings).collect()
    }

    /// A protocol's name, or a mapping with the keys of every protocol.
    pub(crate) fn shape() -> Shape {
        let all = Self::all();
        let (mut metrics, mut parameters) = (Vec::new(), Vec::<Key>::new());
        for routing in all.iter().filter(|routing| routing.program().is_none()) {
            let Some(settings) = routing.settings() else { continue };
            for metric in settings.metrics() {
                metrics.extend(Some(metric).filter(|metric| !metrics.contains(metric)));
            }
            for new in settings.keys(routing.protocol()) {
                match parameters.iter_mut().find(|old| old.name == new.name) {
                    Some(old) => {
                        *old = key(
                            new.name,
                            old.shape.clone().or(new.shape),
                            format!("{}\n{}", old.about, new.about),
                        )
                    }
                    None => parameters.push(new),
                }
            }
        }
        let protocols = Shape::Words(all.iter().map(Self::protocol).collect());
        let common = [
            key("protocol", protocols.clone(), "What the node runs. Default: babel"),
            key("metric", Shape::Words(metrics), "How links are priced. Each protocol has some of these"),
        ];
        protocols.or(Shape::fields(common.into_iter().chain(parameters))).shared("routing")
    }

    /// Reads `routing` mappings, each of which overrides those before it.
    ///
    /// A node or a flag that picks another protocol keeps the inherited settings which that protocol
    /// has too, and drops the rest.
    pub(crate) fn read(layers: &[Item<'_>]) -> Option<Self> {
        let mut settings = Vec::new();
        for (depth, &layer) in layers.iter().enumerate() {
            let given = if layer.is_map() || layer.is_null() {
                layer.fields().iter().collect()
            } else {
                vec![("protocol", layer)]
            };
            settings.extend(given.into_iter().map(|(key, item)| ((depth, item.is_override()), key, item)));
        }

        let protocols: Vec<_> =
            Self::all().into_iter().map(|routing| (routing.protocol(), routing)).collect();
        let (chosen_at, mut routing) = match settings.iter().rfind(|(_, key, _)| *key == "protocol") {
            Some(&(rank, _, item)) => (rank, item.keyword(&protocols)?),
            None => ((0, false), Self::default()),
        };
        let protocol = routing.protocol();
        for &(rank, key, item) in settings.iter().filter(|(_, key, _)| *key != "protocol") {
            if routing.set(key, item) == Some(false) && rank >= chosen_at {
                let what = if key == "metric" {
                    format!("the metric `{}`", item.text()?)
                } else {
                    format!("`{key}`")
                };
                item.reject::<()>(format!("protocol `{protocol}` does not have {what}"));
            }
        }
        if let Some((keys, message)) = routing.settings().and_then(AnySettings::first_conflict) {
            let culprit = settings.iter().rfind(|(_, key, _)| keys.contains(key)).or(settings.last());
            culprit.map(|(.., item)| item.reject::<()>(message));
        }
        Some(routing)
    }

    /// Sets one parameter, and says whether this protocol has it.
    fn set(&mut self, key: &str, item: Item<'_>) -> Option<bool> {
        if key == "metric" {
            let text = item.text()?;
            // A word that no protocol has is a misspelling, which `set` reports.
            if !self.has_metric(text) && Self::all().iter().any(|other| other.has_metric(text)) {
                return Some(false);
            }
        }
        let foreign = self.is_foreign().then(|| self.protocol());
        Some(self.settings_mut().is_some_and(|settings| settings.set(key, item, foreign)))
    }

    fn has_metric(&self, text: &str) -> bool {
        let metrics = self.settings().map(AnySettings::metrics).unwrap_or_default();
        let lacks = |metric| {
            matches!((self, metric), (Self::Bird(_), "rtt") | (Self::Olsrd2(_), "dat-draft03" | "hop"))
        };
        metrics.into_iter().any(|metric| same_word(metric, text) && !lacks(metric))
    }
}
