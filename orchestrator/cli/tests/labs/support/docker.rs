//! The real Docker engine, as its own client sees it.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{MESHBED, Run, corpus, eventually, succeed, until};

/// Whether an engine runs. Without one, CI fails and anyone else is told.
pub(crate) fn is_running() -> bool {
    let runs = Command::new("docker").arg("version").output().is_ok_and(|output| output.status.success());
    if !runs {
        corpus::not_run("a running Docker engine");
    }
    runs
}

#[track_caller]
pub(crate) fn docker(arguments: &[&str]) -> String {
    succeed(Command::new("docker").args(arguments)).trim().into()
}

/// A name that nothing else on the host has.
pub(crate) fn unique() -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    format!("meshbed-test-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed))
}

/// Runs a command when it is dropped, to remove what a test has made.
pub(crate) struct Undo(pub Command);

impl Undo {
    pub(crate) fn docker(arguments: &[&str]) -> Self {
        let mut command = Command::new("docker");
        command.args(arguments);
        Self(command)
    }
}

impl Drop for Undo {
    fn drop(&mut self) {
        self.0.output().ok();
    }
}

/// The name of a new image from `meshbed image`.
pub(crate) fn image() -> (String, Undo) {
    let name = unique();
    succeed(Command::new(MESHBED).args(["image", "--tag", &name]));
    let undo = Undo::docker(&["rmi", "--force", &name]);
    (name, undo)
}

/// What Docker has of one run.
pub(crate) struct Traces {
    id: String,
}

impl Traces {
    pub(crate) fn of(run: &Run) -> Self {
        let filter = format!("label=meshbed.lab={}", run.name());
        let list = ["ps", "--all", "--filter", &filter, "--format", r#"{{.Label "meshbed.run"}}"#];
        Self { id: eventually("it had a container", || docker(&list).lines().next().map(String::from)) }
    }

    fn list(&self, what: &str) -> Vec<String> {
        let (filter, format) =
            (format!("label=meshbed.run={}", self.id), if what == "ps" { "{{.Names}}" } else { "{{.ID}}" });
        docker(&[what, "--all", "--filter", &filter, "--format", format]).lines().map(String::from).collect()
    }

    pub(crate) fn containers(&self) -> Vec<String> {
        self.list("ps")
    }

    pub(crate) fn container(&self, node: &str) -> String {
        let suffix = format!("{}-{node}", &self.id[..6]);
        self.containers().into_iter().find(|name| name.ends_with(&suffix)).unwrap()
    }

    pub(crate) fn are_gone(&self) -> bool {
        let folder = std::env::temp_dir().join(format!("meshbed-{}", self.id));
        self.containers().is_empty() && self.list("images").is_empty() && !folder.exists()
    }

    #[track_caller]
    pub(crate) fn vanish(&self) {
        until("Docker had nothing of the lab", || self.are_gone());
    }
}
