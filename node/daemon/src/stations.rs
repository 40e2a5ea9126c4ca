//! What Wi-Fi drivers know about each neighbour.

use meshbed_protocols::Interface;

use crate::status::NamedReport;

pub(crate) struct Stations;

impl Stations {
    pub(crate) fn new() -> Self {
        Self
    }

    /// Called with all usable interfaces whenever they change.
    pub(crate) fn follow<'a>(&mut self, _interfaces: impl Iterator<Item = &'a Interface>) {}

    /// Waits for the next reports, one for each address of each station. Dropping the future loses none.
    pub(crate) async fn reports(&mut self) -> Vec<NamedReport> {
        std::future::pending().await
    }
}
