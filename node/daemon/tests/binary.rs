//! The `meshbed-node` binary itself. The lab tests of `meshbed` cover how it routes.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

const NODE: &str = env!("CARGO_BIN_EXE_meshbed-node");

#[test]
fn it_waits_for_its_interface_answers_and_ends_cleanly() {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("status");
    let mut command = Command::new("unshare");
    command.args(["--net", NODE, "--announce", "fd00::1", "mesh0", "--socket"]).arg(&socket);
    let mut daemon = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(daemon.stderr.take().unwrap()).lines();
    assert!(log.any(|line| line.unwrap().contains("waiting for `mesh0`")));

    let status = Command::new(NODE).args(["--status", "--socket"]).arg(&socket).output().unwrap();
    kill(Pid::from_raw(daemon.id().cast_signed()), Signal::SIGTERM).unwrap();
    assert!(daemon.wait().unwrap().success() && !socket.exists());
    let status: serde_json::Value = serde_json::from_slice(&status.stdout).unwrap();
    assert_eq!(status["announced"][0], "fd00::1/128");
}
