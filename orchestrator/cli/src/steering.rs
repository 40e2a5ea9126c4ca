//! The dashboard's way into the running lab.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Error;
use meshbed_dashboard::Steering;
use meshbed_lab::{Control, Limits};
use meshbed_model::NodeId;
use meshbed_record::AdvertisedLink;

/// A capture is held in memory, and ends early at this size.
const MAX_CAPTURE: usize = 32 << 20;

pub(crate) struct LabSteering(pub Control);

impl Steering for LabSteering {
    fn act(&self, action: &str) -> anyhow::Result<()> {
        self.0.act(action).map_err(Error::msg)
    }

    fn lab_file(&self) -> anyhow::Result<String> {
        Ok(self.0.plan().map_err(Error::msg)?.to_yaml())
    }

    fn topology(&self, node: NodeId) -> Option<Vec<AdvertisedLink>> {
        self.0.topology(node).ok()
    }

    fn capture(&self, node: &str, interface: Option<&str>, length: Duration) -> anyhow::Result<Vec<u8>> {
        let (capture, mut file) = (self.0.capture(node, interface).map_err(Error::msg)?, Bounded(Vec::new()));
        match capture.write(&mut file, Limits { duration: Some(length), ..Limits::default() }) {
            Err(error) if error.kind() != io::ErrorKind::StorageFull => Err(error.into()),
            _ => Ok(file.0),
        }
    }
}

/// Takes each write whole or not at all, so that it ends with a whole block.
struct Bounded(Vec<u8>);

impl Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > MAX_CAPTURE {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
