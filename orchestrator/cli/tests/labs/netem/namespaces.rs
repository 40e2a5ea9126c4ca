//! Working in a lab's network namespaces directly. `meshbed exec` reaches neither the hub nor this process's
//! sockets, and is slow to start in a guest.

use std::fs::{self, File};
use std::process::Command;

use nix::sched::{CloneFlags, setns};

use crate::support::{Run, succeed};

pub(super) struct Namespace(File);

/// The orchestrator is the first of a run's processes to have left our network.
fn orchestrator(run: &Run) -> u32 {
    run.event("start", |_| true);
    let network = |process: &str| fs::read_link(format!("/proc/{process}/ns/net")).unwrap();
    let child = |pid: &u32| {
        let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
        children.split(' ').next()?.parse().ok()
    };
    let mut line = std::iter::successors(Some(run.pid()), child);
    line.find(|pid| network(&pid.to_string()) != network("thread-self")).unwrap()
}

impl Namespace {
    pub(super) fn hub(run: &Run) -> Self {
        Self(File::open(format!("/proc/{}/ns/net", orchestrator(run))).unwrap())
    }

    pub(super) fn node(run: &Run, name: &str) -> Self {
        Self(File::open(format!("/proc/{}/root/run/netns/{name}", orchestrator(run))).unwrap())
    }

    pub(super) fn within<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        std::thread::scope(|scope| {
            let thread = scope.spawn(|| {
                setns(&self.0, CloneFlags::CLONE_NEWNET).unwrap();
                work()
            });
            thread.join().unwrap()
        })
    }

    /// What a script that must succeed prints.
    pub(super) fn sh(&self, script: &str) -> String {
        self.within(|| succeed(Command::new("sh").args(["-ec", script])))
    }

    /// The sum of some of the kernel's counters.
    pub(super) fn count(&self, names: &str) -> u64 {
        let table = self.sh(&format!("nstat -asz {names}"));
        table.lines().filter_map(|line| line.split_whitespace().nth(1)?.parse::<u64>().ok()).sum()
    }
}
