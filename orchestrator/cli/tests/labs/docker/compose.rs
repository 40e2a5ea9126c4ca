//! The Compose file in `compose/`, and those that `meshbed compose` prints.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::browser::Browser;
use crate::support::docker::{Undo, image, is_running, unique};
use crate::support::{MESHBED, eventually, shared_machine, succeed, text, until};

/// Either kind of Compose, for the project in `folder`.
fn compose(folder: &Path, words: &str) -> Command {
    let is_plugin = Command::new("docker").args(["compose", "version"]).output().unwrap().status.success();
    let mut command = Command::new(if is_plugin { "docker" } else { "docker-compose" });
    command.args(is_plugin.then_some("compose")).args(words.split(' ')).current_dir(folder);
    command
}

#[test]
fn slow_one_command_brings_up_a_dashboard_on_loopback_that_shows_a_converged_lab() {
    let true = is_running() else { return };
    let (_machine, parent) = (shared_machine(), tempfile::tempdir().unwrap());
    // The folder names the project.
    let folder = parent.path().join(unique());
    succeed(
        Command::new("cp").args(["-r", concat!(env!("CARGO_MANIFEST_DIR"), "/../../compose")]).arg(&folder),
    );
    let _project = Undo(compose(&folder, "down --volumes --rmi local"));
    succeed(Command::new(folder.join("up")).arg("-d").env("MESHBED", MESHBED).env("MESHBED_PORT", ""));

    let address = succeed(&mut compose(&folder, "port meshbed 8642"));
    assert!(address.starts_with("127.0.0.1:"), "{address}");
    let token = eventually("it printed its token", || {
        Some(succeed(&mut compose(&folder, "logs")).split_once("token=")?.1.lines().next()?.to_owned())
    });
    let browser = Browser::open(&format!("http://{}/?token={token}", address.trim()));
    browser.wait_for("#health", "converged");

    let nodes = succeed(&mut compose(&folder, "exec -T meshbed meshbed ps demo"));
    let node = nodes.lines().nth(1).unwrap().split(' ').next().unwrap();
    assert_eq!(
        succeed(&mut compose(&folder, &format!("exec -T meshbed meshbed exec demo {node} -- hostname")))
            .trim(),
        node
    );
}

#[test]
fn slow_a_line_of_three_runs_as_services_and_its_ends_reach_each_other() {
    let true = is_running() else { return };
    let (_machine, parent, (image, _image)) = (shared_machine(), tempfile::tempdir().unwrap(), image());
    let folder = parent.path().join(unique());
    fs::create_dir(&folder).unwrap();
    let lab = format!("name: {}\nlinks: [{{endpoints: [a, Köln], delay: 5ms}}, [Köln, c]]", unique());
    fs::write(folder.join("lab.yaml"), lab).unwrap();
    let printed = Command::new(MESHBED)
        .args(["compose", "lab.yaml", "--image", &image])
        .current_dir(&folder)
        .output()
        .unwrap();
    assert_eq!(text(&printed.stderr), "note: not carried over: the delay, loss or rate of 1 link\n");
    fs::write(folder.join("compose.yaml"), printed.stdout).unwrap();

    let _project = Undo(compose(&folder, "down"));
    succeed(&mut compose(&folder, "up -d"));
    for ping in ["a ping -4 -c1 -W1 c", "c ping -6 -c1 -W1 a"] {
        until(ping, || compose(&folder, &format!("exec -T {ping}")).output().unwrap().status.success());
    }
}
