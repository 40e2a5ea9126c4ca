//! A lab that another process runs.

use std::io::{Read, Write};
use std::os::fd::AsFd;

use anyhow::Context;
use meshbed_model::suggestion;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rustix::process::{Pid, PidfdFlags, Signal, pidfd_open, pidfd_send_signal};
use serde_json::Value;

use super::{Question, registry};

/// One of this user's running labs.
pub struct Remote {
    name: String,
    pub(crate) pid: i32,
}

impl Remote {
    /// The names of them all.
    pub fn names() -> Vec<String> {
        registry::names()
    }

    /// Finds a lab, and waits until it is built. The error names those that there are.
    pub fn find(name: &str) -> Result<Self, String> {
        let (_, pid) = registry::connect(name).ok_or_else(|| {
            let running = Self::names();
            let hint = if running.is_empty() {
                "you have none".into()
            } else {
                suggestion(name, running.iter().map(String::as_str))
            };
            format!("no running lab is named `{name}`; {hint}")
        })?;
        Ok(Self { name: name.into(), pid })
    }

    /// The outer error is a failure to ask, and the inner one the lab's refusal.
    pub fn ask(&self, question: &Question) -> anyhow::Result<Result<Value, String>> {
        let exchange = || {
            let ((mut stream, _), mut answer) = (registry::connect(&self.name)?, Vec::new());
            stream.write_all(format!("{}\n", serde_json::json!(question)).as_bytes()).ok()?;
            stream.read_to_end(&mut answer).ok()?;
            serde_json::from_slice(&answer).ok()
        };
        exchange().with_context(|| format!("`{}` does not answer; it may be ending", self.name))
    }

    /// Ends the run as Ctrl-C does, and waits until its reports are written.
    pub fn stop(self) -> anyhow::Result<()> {
        let process = pidfd_open(
            Pid::from_raw(self.pid).context("the lab is in another PID namespace")?,
            PidfdFlags::empty(),
        )?;
        pidfd_send_signal(&process, Signal::TERM)?;
        poll(&mut [PollFd::new(process.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE)?;
        Ok(())
    }
}
