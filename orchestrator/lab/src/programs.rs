//! Finding the host's programs.

use std::path::PathBuf;

use anyhow::Context;

/// Where a foreign daemon is installed.
pub(crate) fn daemon_path(program: &str) -> anyhow::Result<PathBuf> {
    match (program, std::env::var_os("MESHBED_OLSRD2")) {
        ("olsrd2", Some(given)) => {
            let found = std::fs::canonicalize(&given).ok().filter(|file| file.is_file());
            found.with_context(|| format!("MESHBED_OLSRD2 names {}, which is not a file", given.display()))
        }
        ("olsrd2", None) => find_program(program)
            .context("`olsrd2` is not installed; put it on the PATH, or its path in MESHBED_OLSRD2"),
        ("bird", _) => program_path(program, "bird2"),
        _ => program_path(program, program),
    }
}

pub(crate) fn find_program(program: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders =
        std::env::split_paths(&path).chain(["/usr/local/sbin", "/usr/sbin", "/sbin"].map(PathBuf::from));
    folders.map(|folder| folder.join(program)).find(|file| file.is_file())
}

pub(crate) fn program_path(program: &str, package: &str) -> anyhow::Result<PathBuf> {
    find_program(program)
        .with_context(|| format!("`{program}` is not installed; on Debian, `sudo apt install {package}`"))
}
