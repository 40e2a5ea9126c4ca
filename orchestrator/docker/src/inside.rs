//! What meshbed does inside a container.

use std::io::{ErrorKind, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};

use nix::sys::signal::{SigSet, Signal, killpg};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

/// Waits to be stopped, and meanwhile reaps orphans, as process 1 must.
pub(crate) fn hold() -> anyhow::Result<u8> {
    let signals: SigSet = [Signal::SIGTERM, Signal::SIGINT, Signal::SIGCHLD].into_iter().collect();
    signals.thread_block()?;
    while signals.wait()? == Signal::SIGCHLD {
        while waitpid(None, Some(WaitPidFlag::WNOHANG)).is_ok_and(|status| status != WaitStatus::StillAlive) {
        }
    }
    Ok(0)
}

/// Runs a program that can be ended from outside, which Docker has no request for.
///
/// A byte on standard input sends it SIGTERM, and the end of that input SIGKILL.
pub(crate) fn agent(program: &str, arguments: &[String]) -> anyhow::Result<u8> {
    let mut child = match Command::new(program).args(arguments).stdin(Stdio::null()).process_group(0).spawn()
    {
        Ok(child) => child,
        Err(error) if error.kind() == ErrorKind::NotFound => {
            eprintln!("the image has no `{program}`; use one that has");
            return Ok(127);
        }
        Err(error) => anyhow::bail!("cannot run `{program}`: {error}"),
    };
    let group = Pid::from_raw(child.id().cast_signed());
    std::thread::spawn(move || {
        while std::io::stdin().read_exact(&mut [0]).is_ok() {
            killpg(group, Signal::SIGTERM).ok();
        }
        killpg(group, Signal::SIGKILL).ok();
    });
    let status = child.wait()?;
    Ok(status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8)
}
