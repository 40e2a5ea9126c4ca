//! Finding the host's programs.

use std::path::PathBuf;

use anyhow::Context;

/// A program that the user installs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Installed {
    /// From this Debian package.
    Packaged { name: &'static str, package: &'static str },
    /// By hand, perhaps at the path in this environment variable.
    Unpackaged { name: &'static str, variable: &'static str },
}

impl Installed {
    pub(crate) fn name(self) -> &'static str {
        let (Self::Packaged { name, .. } | Self::Unpackaged { name, .. }) = self;
        name
    }

    /// Where it is, or how to get it.
    pub(crate) fn path(self) -> anyhow::Result<PathBuf> {
        match self {
            Self::Packaged { name, package } => find_program(name).with_context(|| {
                format!("`{name}` is not installed; on Debian, `sudo apt install {package}`")
            }),
            Self::Unpackaged { name, variable } => match std::env::var_os(variable) {
                Some(given) => {
                    let found = std::fs::canonicalize(&given).ok().filter(|file| file.is_file());
                    found
                        .with_context(|| format!("{variable} names {}, which is not a file", given.display()))
                }
                None => find_program(name).with_context(|| {
                    format!("`{name}` is not installed; put it on the PATH, or its path in {variable}")
                }),
            },
        }
    }
}

pub(crate) fn find_program(program: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders =
        std::env::split_paths(&path).chain(["/usr/local/sbin", "/usr/sbin", "/sbin"].map(PathBuf::from));
    folders.map(|folder| folder.join(program)).find(|file| file.is_file())
}
