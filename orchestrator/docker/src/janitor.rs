//! A process that outlives meshbed just long enough to remove its containers.

use std::io::{Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{ChildStdin, Command, Stdio};
use std::time::Duration;

use anyhow::Context;

use crate::{Engine, HELPER};

/// The engine finishes a request whose sender has died, so something can appear this long afterwards.
const LATE_OBJECT_WAIT: Duration = Duration::from_secs(2);
const MAX_ROUNDS: usize = 30;

/// The pipe to the janitor. It gets to work when every process that holds this has ended.
pub struct Janitor {
    pub(crate) id: String,
    pub(crate) folder: PathBuf,
    pipe: ChildStdin,
}

impl Janitor {
    /// Names a run, and starts its janitor. Call this outside any sandbox.
    pub fn start() -> anyhow::Result<Self> {
        let id = format!("{:016x}", getrandom::u64().ok().context("the kernel gave no random numbers")?);
        let folder = std::env::temp_dir().join(format!("meshbed-{id}"));
        let mut command = Command::new("/proc/self/exe");
        // Another name and group keep it clear of whatever is aimed at meshbed.
        command.arg0("janitor").args([HELPER, "janitor", &id]).arg(&folder).process_group(0);
        let child = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let pipe = child.context("cannot start the janitor")?.stdin.context("the janitor has no input")?;
        std::fs::DirBuilder::new()
            .mode(0o700)
            .create(&folder)
            .with_context(|| format!("cannot make {}", folder.display()))?;
        Ok(Self { id, folder: folder.canonicalize()?, pipe })
    }

    /// The containers are gone.
    pub(crate) fn finish(mut self) {
        std::fs::remove_dir_all(&self.folder).ok();
        self.pipe.write_all(b"\n").ok();
    }
}

pub(crate) async fn run(id: &str, folder: &Path) -> anyhow::Result<u8> {
    // A closed terminal must not end it either.
    let _hang_up = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    if std::io::stdin().read_exact(&mut [0]).is_ok() {
        return Ok(0);
    }
    let mut was_clean = false;
    for _ in 0..MAX_ROUNDS {
        let is_clean =
            async { Engine::connect().await?.remove_all(id).await }.await.is_ok_and(|found| !found);
        if std::mem::replace(&mut was_clean, is_clean) && is_clean {
            break;
        }
        tokio::time::sleep(if is_clean { LATE_OBJECT_WAIT } else { LATE_OBJECT_WAIT / 4 }).await;
    }
    std::fs::remove_dir_all(folder)?;
    Ok(0)
}
