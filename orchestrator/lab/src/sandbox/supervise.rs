//! Forking a child that cannot outlive its parent, and that gets its parent's signals.

use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;

use anyhow::{Context, ensure};
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, pipe2};

/// The child starts with these blocked, so that none is lost before it is ready for them.
pub(crate) fn signals() -> SigSet {
    [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT, Signal::SIGCHLD].into_iter().collect()
}

/// Returns in the child. The parent exits with the child's status, or with what `killed` returns.
pub(crate) fn fork(killed: fn(Signal) -> i32) -> anyhow::Result<()> {
    // /proc may belong to another PID namespace by now; then an earlier call has checked this.
    let threads = std::fs::read_dir("/proc/self/task").map_or(1, Iterator::count);
    ensure!(threads == 1, "cannot fork a process that has threads");
    signals().thread_block()?;
    let (parent_alive, held_by_parent) = pipe2(OFlag::O_CLOEXEC)?;

    #[expect(unsafe_code)]
    // SAFETY: there is one thread, so the child inherits no lock that another thread holds.
    match unsafe { nix::unistd::fork() }.context("cannot fork")? {
        ForkResult::Parent { child } => std::process::exit(wait(child, killed)?),
        ForkResult::Child => {
            prctl::set_pdeathsig(Signal::SIGKILL)?;
            // The parent may have died just before that, and from here its PID cannot be seen.
            drop(held_by_parent);
            if poll(&mut [PollFd::new(parent_alive.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO)? > 0 {
                std::process::exit(killed(Signal::SIGKILL));
            }
            Ok(())
        }
    }
}

fn wait(child: Pid, killed: fn(Signal) -> i32) -> nix::Result<i32> {
    let signals = SignalFd::with_flags(&signals(), SfdFlags::SFD_CLOEXEC)?;
    loop {
        let Some(info) = signals.read_signal()? else { continue };
        let signal = Signal::try_from(info.ssi_signo.cast_signed())?;
        if signal != Signal::SIGCHLD {
            // The terminal sends its keys to the child as well.
            if info.ssi_code != libc::SI_KERNEL || signal == Signal::SIGHUP {
                kill(child, signal)?;
            }
            continue;
        }
        // As init, this also reaps the lab's orphans.
        loop {
            match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(pid, status)) if pid == child => return Ok(status),
                Ok(WaitStatus::Signaled(pid, signal, _)) if pid == child => return Ok(killed(signal)),
                Ok(WaitStatus::StillAlive) => break,
                Err(nix::Error::ECHILD) => return Err(nix::Error::ECHILD),
                _ => {}
            }
        }
    }
}

/// Has the kernel kill the process that `command` starts if the calling thread ends first.
pub fn end_with_this_thread(command: &mut std::process::Command) {
    #[expect(unsafe_code)]
    // SAFETY: between fork and exec the closure makes one system call.
    unsafe {
        command.pre_exec(|| Ok(prctl::set_pdeathsig(Signal::SIGKILL)?))
    };
}

/// Starts a session with no terminal.
pub fn leave_terminal() -> anyhow::Result<()> {
    nix::unistd::setsid().map(drop).context("cannot leave the terminal")
}
