//! Real data that belongs to others, and so lives outside the repository.

use std::io::Write;
use std::path::{Path, PathBuf};

/// A file of `$MESHBED_CORPUS/topologies`. Without the corpus, CI fails and anyone else is told.
pub(crate) fn topology(file: &str) -> Option<PathBuf> {
    let path =
        std::env::var_os("MESHBED_CORPUS").map(|corpus| Path::new(&corpus).join("topologies").join(file));
    let path = path.filter(|path| path.exists());
    if path.is_none() {
        let message = format!("NOT RUN: a test needs $MESHBED_CORPUS/topologies/{file}");
        assert!(std::env::var_os("CI").is_none(), "{message}");
        // Written directly, because the test harness hides what `eprintln!` prints.
        writeln!(std::io::stderr(), "{message}").ok();
    }
    path
}
