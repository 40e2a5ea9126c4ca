//! The namespaces that make a lab die with meshbed.
//!
//! ```text
//! meshbed            what the user started; passes on signals and the exit status
//! └─ init            PID 1 of a new PID namespace; the kernel kills it when its parent dies
//!    └─ orchestrator builds and runs the lab; daemons and commands are its children
//! ```
//!
//! When init ends, the kernel kills everything below it. With the last process goes the mount namespace,
//! with that the network namespaces that are mounted in it, and with those every interface.

pub(crate) mod mounts;
pub(crate) mod supervise;

use anyhow::{Context, anyhow};
use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};

use meshbed_daemon::linux::sysctl;

/// The exit status of a run that broke.
const BROKEN: i32 = 3;

/// Proof that this process is the orchestrator of a sandbox.
pub struct Sandbox {
    /// Who started meshbed, as the host knows them.
    pub(crate) owner: u32,
    pub(crate) rootless: bool,
}

impl Sandbox {
    /// Returns in a new process inside a new sandbox, which still has the host's network.
    ///
    /// The calling process stays behind, and exits with that process's status. Call this before
    /// starting any thread.
    pub fn enter() -> anyhow::Result<Self> {
        let owner = geteuid().as_raw();
        let rootless = unshare_all().map_err(explain_no_namespaces)?;
        supervise::fork(|signal| {
            eprintln!("error: the lab was killed by {signal}");
            BROKEN
        })?;
        mounts::make_private().map_err(explain_no_namespaces)?;
        supervise::fork(|signal| {
            eprintln!("error: the orchestrator was killed by {signal}");
            BROKEN
        })?;
        Ok(Self { owner, rootless })
    }
}

/// Returns whether it took a user namespace.
fn unshare_all() -> anyhow::Result<bool> {
    let flags = CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWPID;
    match unshare(flags) {
        Err(Errno::EPERM) => {}
        other => return other.map(|()| false).context("cannot make namespaces"),
    }
    let (uid, gid) = (geteuid(), getegid());
    unshare(flags | CloneFlags::CLONE_NEWUSER).context("cannot make a user namespace")?;
    for (file, text) in
        [("setgroups", "deny".into()), ("uid_map", format!("0 {uid} 1")), ("gid_map", format!("0 {gid} 1"))]
    {
        std::fs::write(format!("/proc/self/{file}"), text)
            .context("cannot become root in a user namespace")?;
    }
    Ok(true)
}

/// Adds the cure to a failure to make the sandbox.
fn explain_no_namespaces(error: anyhow::Error) -> anyhow::Error {
    let switches = [
        ("kernel.apparmor_restrict_unprivileged_userns", 1, 0),
        ("kernel.unprivileged_userns_clone", 0, 1),
        ("user.max_user_namespaces", 0, 10_000),
    ];
    let cure = match switches.into_iter().find(|&(name, off, _)| sysctl::get(name) == Some(off)) {
        Some((name, _, on)) => format!("allow user namespaces with `sudo sysctl -w {name}={on}`"),
        None => "allow user namespaces; a container needs `--privileged`".into(),
    };
    anyhow!("{error:#}\nRun meshbed as root, or {cure}.")
}
