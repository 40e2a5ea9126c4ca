//! The kernel's Wi-Fi stack on hwsim radios, in a guest.

use std::fs;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Run, TOPOLOGIES, eventually, guest, signal, succeed, until, whole_machine};

const DRIVERS: &str = "kernel/drivers/net/wireless";

fn chain(sets: &[&str]) -> Run {
    let flags: Vec<_> = sets.iter().flat_map(|set| ["--set", set]).chain(["--no-dashboard"]).collect();
    Run::file(&Path::new(TOPOLOGIES).join("wifi-chain.yaml"), &flags)
}

/// The chain with nobody moving, until it is ended.
fn still_chain(sets: &[&str]) -> Run {
    chain(&[&["duration=none", "events=[]", "expect=[]"], sets].concat())
}

/// Those of every namespace.
fn radios() -> Vec<String> {
    let entries = fs::read_dir("/sys/class/mac80211_hwsim").unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// What `iw` says of each station: the number of its node, its signal, and the Mbit/s of its frames.
fn stations(run: &Run, node: &str) -> Vec<(u8, f64, Option<f64>)> {
    let dump = run.sh(node, "iw dev wlan0 station dump");
    let stations = dump.split("Station 02:00:").skip(1).map(|station| {
        let figure = |name| station.split_once(name)?.1.split_whitespace().next()?.parse().ok();
        (station[..2].parse().unwrap(), figure("signal:").unwrap(), figure("rx bitrate:"))
    });
    let mut stations: Vec<_> = stations.collect();
    stations.sort_by_key(|&(node, ..)| node);
    stations
}

/// 20 dBm, less 46.7 dB for the first metre at 5180 MHz and 27 dB for each tenfold of that.
fn signal_at(metres: f64) -> f64 {
    (20.0 - 46.73 - 27.0 * metres.log10()).round()
}

fn stations_and_bitrates_follow_distance(run: &Run) {
    run.until("a", "ping -4 -c1 -W2 c && ping -6 -c1 -W2 c");
    assert_eq!(run.sh("b", "iw dev wlan0 get mesh_param mesh_fwding").trim(), "0");
    let [near, far] = [(signal_at(100.0), Some(18.0)), (signal_at(130.0), Some(12.0))];
    until("iw shows both rates", || stations(run, "b") == [(1, near.0, near.1), (3, far.0, far.1)]);
    assert_eq!([stations(run, "a"), stations(run, "c")], [[(2, near.0, near.1)], [(2, far.0, far.1)]]);
    println!("b hears a and c: {:?}", stations(run, "b"));

    // On hwsim the lab tells a daemon nothing, so it can have these only from nl80211.
    let speeds = eventually("DAT has both bitrates", || {
        let status = run.json("b", "meshbed-node --status");
        let speed = |(signal, rate): (f64, Option<f64>)| {
            let is_it =
                |n: &&Value| n["signal_dbm"] == signal && n["bitrate_bps"].as_f64() == rate.map(|r| r * 1e6);
            let dat = status["neighbours"].as_array()?.iter().find(is_it)?["detail"]["dat"].clone();
            Some((dat["bitrate_bps"].as_f64()?, dat["speed_bps"].as_f64()?))
        };
        Some([speed(near)?, speed(far)?]).filter(|[near, far]| [near.0, far.0] == [18e6, 12e6] && far.1 > 6e6)
    });
    println!("DAT's bitrates, and the speeds that its metrics stand for: {speeds:?}");
}

/// The id of the thread of that name, in any process.
fn thread(name: &str) -> u32 {
    let threads =
        fs::read_dir("/proc").unwrap().flatten().filter_map(|p| fs::read_dir(p.path().join("task")).ok());
    let mut threads = threads.flatten().flatten();
    let found = threads
        .find(|task| fs::read_to_string(task.path().join("comm")).is_ok_and(|comm| comm.trim() == name));
    found.unwrap().file_name().to_str().unwrap().parse().unwrap()
}

#[test]
fn alone_the_chain_routes_over_hwsim_and_leaves_no_radio() {
    let _machine = whole_machine();
    if !guest::is_inside() {
        return guest::test(&["wifi::"], 1);
    }
    let places = format!("{}/lib/modules/*/{DRIVERS} /lib/modules/$(uname -r)/{DRIVERS}", guest::UNPACKED);
    let module = format!("$(find {places} -maxdepth 2 -name 'mac80211_hwsim.ko*' | head -1)");
    let shell =
        |script: &str| succeed(Command::new("sh").args(["-c", &format!("PATH=$PATH:/sbin; {script}")]));
    shell(&format!("rmmod mac80211_hwsim && insmod {module} radios=2"));
    let (others, their_interfaces) = (radios(), shell("iw dev"));
    assert_eq!(others.len(), 2);

    let moving = [chain(&[]), chain(&["routing={protocol: olsrv2}"])];
    let still = still_chain(&["routing={protocol: olsrv2}"]);
    stations_and_bitrates_follow_distance(&still);
    signal(still.pid(), Signal::SIGKILL);
    let mut ibss = still_chain(&[
        "channels.air.mode=ibss",
        "channels.air.frequency=2437MHz",
        "channels.air.power=13dBm",
    ]);
    ibss.until("a", "ping -c1 -W2 c && iw dev wlan0 info | tr -d '\\n' | grep 'type IBSS.*2437 MHz'");
    assert!(matches!(stations(&ibss, "a")[..], [(2, _, Some(18.0))]));
    for mut run in moving {
        let report = run.decided().passed();
        println!("the chain converged after {} s", report["timing"]["converged_s"]);
    }
    until("only the last lab's radios are left", || radios().len() == others.len() + 3);

    signal(thread("radio-medium"), Signal::SIGKILL);
    assert_eq!(ibss.wait().code, Some(3));
    until("no radio is left", || radios() == others);
    assert_eq!(shell("iw dev"), their_interfaces);

    // Unloading the module would do too, but Linux 6.1 can crash if a lab ends meanwhile.
    let mut run = still_chain(&[]);
    run.exec("b", "iw dev wlan0 del");
    let finished = run.wait();
    assert!(
        finished.code == Some(3) && finished.output.contains("wlan0 of b was deleted"),
        "{}",
        finished.output
    );
}
