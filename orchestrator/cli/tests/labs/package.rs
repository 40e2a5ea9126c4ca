//! The Debian package.

use std::path::Path;
use std::process::Command;

use crate::support::{MESHBED, Run, shared_machine, succeed};

#[test]
fn slow_it_holds_everything_and_its_meshbed_runs_the_demo() {
    let (_machine, folder) = (shared_machine(), tempfile::tempdir().unwrap());
    let mut build = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/deb"));
    build
        .arg(Path::new(MESHBED).parent().unwrap())
        .arg(folder.path())
        .env("DPKG_DEB_COMPRESSOR_TYPE", "none");
    let (package, root) = (succeed(&mut build), folder.path().join("root"));
    assert!(succeed(Command::new("dpkg-deb").args(["--field", package.trim(), "Depends"])).contains("libc6"));
    succeed(Command::new("dpkg-deb").args(["--extract", package.trim()]).arg(&root));
    for file in [
        "lib/systemd/system/meshbed-node.service",
        "usr/share/bash-completion/completions/meshbed",
        "usr/share/zsh/vendor-completions/_meshbed",
        "usr/share/fish/vendor_completions.d/meshbed.fish",
        "usr/share/man/man1/meshbed.1.gz",
        "usr/share/man/man1/meshbed-node.1.gz",
        "usr/share/doc/meshbed/topologies/demo.yaml",
    ] {
        assert!(root.join(file).metadata().is_ok_and(|file| file.len() > 100), "{file}");
    }
    assert!(succeed(Command::new(root.join("usr/bin/meshbed-node")).arg("--help")).contains("--protocol"));
    Run::start("", &["demo"], move || Command::new(root.join("usr/bin/meshbed")))
        .converged()
        .interrupt()
        .passed();
}
