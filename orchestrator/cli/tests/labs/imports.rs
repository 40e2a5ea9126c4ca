//! Real networks, imported and run with each protocol's default timers.

use crate::support::{Run, corpus, shared_machine, whole_machine};

/// Each file, and the ordered pairs of its nodes that are connected. Many links in Leipzig are too poor to count.
const LEIPZIG: (&str, u64) = ("freifunk-leipzig.meshnet-lab.json", 33_756);
const COGENTCO: (&str, u64) = ("Cogentco.graphml", 197 * 196);

fn wait_until_converged(run: &Run, pairs: u64) {
    run.event("reachability", |event| {
        event["pairs"] == pairs && event["delivered"] == pairs && event["loops"] == 0
    });
}

fn converges_in_simulation((file, pairs): (&str, u64)) {
    let Some(path) = corpus::topology(file) else { return };
    let _machine = shared_machine();
    for protocol in ["babel", "olsrv2", "hsls"] {
        let lab = format!("import: {path:?}\nrouting: {protocol}\nduration: 60s\nobserve-interval: 1s");
        // Dropping the run ends it, which saves most of that minute.
        wait_until_converged(&Run::simulation(&lab, &[]), pairs);
    }
}

#[test]
fn slow_leipzig_converges_in_simulation() {
    converges_in_simulation(LEIPZIG);
}

#[test]
fn slow_cogentco_converges_in_simulation() {
    converges_in_simulation(COGENTCO);
}

#[test]
fn alone_leipzig_converges_under_babel_on_namespaces() {
    let Some(path) = corpus::topology(LEIPZIG.0) else { return };
    let _machine = whole_machine();
    let mut run = Run::file(&path, &["--no-dashboard", "--set", "routing=babel"]);
    wait_until_converged(&run, LEIPZIG.1);
    let report = run.interrupt().passed();
    println!("Leipzig converged after {} s", report["timing"]["converged_s"]);
}
