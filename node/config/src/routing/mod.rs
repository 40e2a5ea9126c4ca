//! The `routing` mapping: a protocol and its parameters.

mod babel;
mod choice;
mod hsls;
mod olsrv2;
mod parameter;

use ipnet::IpNet;
use meshbed_protocols::Router;
use meshbed_protocols::babel::{Babel, Config as BabelConfig};
use meshbed_protocols::hsls::{Config as HslsConfig, Hsls};
use meshbed_protocols::olsrv2::{Config as Olsrv2Config, Olsrv2};

pub use self::choice::Choice;
pub use self::parameter::{Conflict, Parameters};

/// A protocol that `meshbed-node` speaks, with its parameters.
#[derive(Clone, Debug, PartialEq)]
pub enum Protocol {
    /// RFC 8966.
    Babel(BabelConfig),
    /// RFC 7181.
    Olsrv2(Box<Olsrv2Config>),
    /// Hazy Sighted Link State.
    Hsls(HslsConfig),
}

impl Default for Protocol {
    fn default() -> Self {
        Self::Babel(BabelConfig::default())
    }
}

impl Protocol {
    /// A router that originates `announce`.
    pub fn router(&self, announce: &[IpNet], seed: u64) -> Box<dyn Router> {
        match self {
            Self::Babel(config) => Box::new(Babel::new(config.clone(), announce, seed)),
            Self::Olsrv2(config) => Box::new(Olsrv2::new(Olsrv2Config::clone(config), announce, seed)),
            Self::Hsls(config) => Box::new(Hsls::new(config.clone(), announce, seed)),
        }
    }

    /// Whether it queues and forwards data packets itself.
    pub fn has_backpressure(&self) -> bool {
        matches!(self, Self::Olsrv2(config) if config.backpressure.enabled)
    }

    /// Whether it has a use for what the link layer knows.
    pub fn takes_link_reports(&self) -> bool {
        !matches!(self, Self::Babel(_))
    }
}

impl Choice for Protocol {
    fn all() -> Vec<Self> {
        vec![Self::default(), Self::Olsrv2(Box::default()), Self::Hsls(HslsConfig::default())]
    }

    fn parameters(&self) -> &dyn Parameters {
        match self {
            Self::Babel(config) => config,
            Self::Olsrv2(config) => &**config,
            Self::Hsls(config) => config,
        }
    }

    fn parameters_mut(&mut self) -> Option<&mut dyn Parameters> {
        Some(match self {
            Self::Babel(config) => config,
            Self::Olsrv2(config) => &mut **config,
            Self::Hsls(config) => config,
        })
    }
}
