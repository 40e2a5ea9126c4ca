//! The parameters of HSLS.

use ipnet::IpNet;
use meshbed_protocols::Router;
use meshbed_protocols::hsls::Config;

use super::parameter::{Parameter, Settings};

impl Settings for Config {
    type Metric = Self;

    const METRICS: &[(&str, Self)] = &[("etx", Config {})];

    fn metric(&mut self) -> &mut Self {
        self
    }

    const PARAMETERS: &[Parameter<Self>] = &[];

    fn router(&self, _announce: &[IpNet], _seed: u64) -> Option<Box<dyn Router>> {
        None
    }
}
