//! Real data that belongs to others, and so lives outside the repository.

use std::io::Write;
use std::path::{Path, PathBuf};

/// A file in a folder of `$MESHBED_CORPUS`. Without the corpus, CI fails and anyone else is told.
pub(crate) fn file(folder: &str, file: &str) -> Option<PathBuf> {
    let path = std::env::var_os("MESHBED_CORPUS").map(|corpus| Path::new(&corpus).join(folder).join(file));
    let path = path.filter(|path| path.exists());
    if path.is_none() {
        not_run(&format!("$MESHBED_CORPUS/{folder}/{file}"));
    }
    path
}

/// Says what a test lacks. In CI that is a failure.
pub(crate) fn not_run(lacking: &str) {
    let message = format!("NOT RUN: a test needs {lacking}");
    assert!(std::env::var_os("CI").is_none(), "{message}");
    // Written directly, because the test harness hides what `eprintln!` prints.
    writeln!(std::io::stderr(), "{message}").ok();
}

#[allow(dead_code, reason = "several test programs share this file")]
pub(crate) fn topology(name: &str) -> Option<PathBuf> {
    file("topologies", name)
}
