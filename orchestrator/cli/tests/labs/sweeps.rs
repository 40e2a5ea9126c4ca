//! `meshbed sweep`, and the claims of the RTT extension that it puts to the test.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::cleanup::processes;
use crate::support::browser::Browser;
use crate::support::{MESHBED, Run, example, shared_machine, signal, succeed, text, until};

pub(crate) fn sweep(lab: &str, flags: &str) -> Run {
    let arguments: Vec<_> = ["sweep", "lab.yaml"].into_iter().chain(flags.split_whitespace()).collect();
    Run::start(lab, &arguments, || Command::new(MESHBED))
}

/// The same sweep again, in the folder of `run`.
fn again(run: &Run, flags: &str) -> Command {
    let mut command = Command::new(MESHBED);
    command.current_dir(&run.folder).args(["sweep", "lab.yaml"]).args(flags.split_whitespace());
    command
}

pub(crate) fn rows(csv: &str) -> Vec<HashMap<String, String>> {
    csv::Reader::from_reader(csv.as_bytes()).deserialize().map(Result::unwrap).collect()
}

/// One column of a finished sweep's summary.
pub(crate) fn summary(run: &mut Run, column: &str) -> Vec<f64> {
    run.wait();
    rows(&run.read("out/summary.csv")).iter().map(|row| row[column].parse().unwrap()).collect()
}

/// Each finished run, with the time at which it was written.
fn finished(folder: &Path) -> BTreeMap<String, (i64, i64)> {
    let written = |entry: fs::DirEntry| {
        let report = entry.path().join("report.json").metadata().unwrap();
        (entry.file_name().into_string().unwrap(), (report.mtime(), report.mtime_nsec()))
    };
    fs::read_dir(folder.join("runs")).into_iter().flatten().flatten().map(written).collect()
}

#[test]
fn slow_hop_count_often_goes_through_tokyo_and_rtt_never_does() {
    let _machine = shared_machine();
    let mut run = sweep(&example("rtt-diamond"), "--sim --seeds 40 --vary routing.metric=hop,rtt");
    let through_paris = summary(&mut run, "passed");
    assert!(through_paris[0] <= 34.0 && through_paris[1] == 40.0, "{through_paris:?}");
    assert_eq!(run.wait().code, Some(1));
}

#[test]
fn slow_the_three_stabilisers_cut_route_changes_fivefold() {
    let _machine = shared_machine();
    let vary = "routing={rtt-smoothing: off, rtt-bounded: false, hysteresis: off},babel";
    let arguments = ["sweep", "lab.yaml", "--sim", "--seeds", "10", "--duration", "20min", "--vary", vary];
    let mut run = Run::start(&example("rtt-congestion"), &arguments, || Command::new(MESHBED));
    let changes = summary(&mut run, "route_changes_per_min");
    assert!(changes[0] >= 5.0 * changes[1], "{changes:?}");
}

#[test]
fn slow_extended_and_unextended_routers_mix_without_loops_or_black_holes() {
    let _machine = shared_machine();
    let mut run = sweep(&example("rtt-mixed"), "--sim --seeds 40");
    assert_eq!(
        ["passed", "loop_s", "black_hole_s"].map(|column| summary(&mut run, column)[0]),
        [40.0, 0.0, 0.0]
    );
}

#[test]
fn slow_a_killed_sweep_resumes_without_repeating_or_losing_a_run() {
    let _machine = shared_machine();
    let flags = "--sim --seeds 30 --duration 5min --vary routing.metric=etx,hop";
    let (mut killed, mut whole) = (sweep(&example("churn"), flags), sweep(&example("churn"), flags));
    until("it was half done", || finished(&killed.path("out")).len() >= 30);
    signal(killed.pid(), Signal::SIGKILL);
    assert_eq!(killed.wait().code, None);
    let before = finished(&killed.path("out"));
    assert!(before.len() < 60);

    let resumed = again(&killed, flags).args(["--out", "out"]).output().unwrap();
    assert!(text(&resumed.stderr).contains(&format!("{} done before", before.len())), "{resumed:?}");
    let after = finished(&killed.path("out"));
    assert!(after.len() == 60 && before.iter().all(|(run, written)| after[run] == *written));
    whole.wait();
    assert_eq!(killed.read("out/runs.csv"), whole.read("out/runs.csv"));
}

#[test]
fn shards_merge_into_the_whole_and_other_sweeps_are_kept_out() {
    let (lab, flags) = ("duration: 10s\ngenerate: {line: 3}", "--sim --seeds 4 --vary generate.line=2,3");
    let mut whole = sweep(lab, flags);
    assert_eq!(whole.wait().code, Some(0));
    let sizes = [1, 2, 3].map(|part| {
        succeed(&mut again(&whole, &format!("{flags} --shard {part}/3 --out part{part}")));
        finished(&whole.path(&format!("part{part}"))).len()
    });
    assert_eq!(sizes, [3, 3, 2]);
    let merged = again(&whole, &format!("{flags} --out all --merge part1 part2 part3")).output().unwrap();
    assert!(text(&merged.stderr).starts_with("0 runs to do, 8 done before"), "{merged:?}");
    for file in ["runs.csv", "summary.csv", "sweep.html"] {
        assert_eq!(whole.read(&format!("all/{file}")), whole.read(&format!("out/{file}")));
    }

    for (flags, cause) in [
        (&*format!("{flags} --duration 11s --out all"), "another lab"),
        (&format!("{flags} --out ."), "not a sweep's folder"),
        ("--sim --vary routing.metric=rtt,hops --out none", "--vary routing.metric=hops: unknown metric"),
    ] {
        let refused = again(&whole, flags).output().unwrap();
        assert!(refused.status.code() == Some(2) && text(&refused.stderr).contains(cause), "{refused:?}");
    }
    assert!(!whole.path("none").exists());
}

#[test]
fn slow_names_stay_text_in_the_csv_and_the_page() {
    let _machine = shared_machine();
    let lab = "duration: 5s\nlinks: [[a, b]]\nflows: [{name: '@<script>f</script>', from: a, to: b}]";
    let mut run = sweep(lab, "--sim --seeds 2 --vary name==1+1,<script>x</script>");
    assert_eq!(run.wait().code, Some(0));
    for file in ["out/runs.csv", "out/summary.csv"] {
        let first = &rows(&run.read(file))[0];
        assert_eq!([&first["lab"], &first["name"]], ["'=1+1"; 2]);
        assert!(first.contains_key("'@<script>f</script>.goodput_bps"));
    }
    let page = Browser::open(&format!("file://{}", run.path("out/sweep.html").display()));
    assert_eq!((page.text("h1"), page.count("script")), ("=1+1".into(), 0));
    assert!(
        page.text("td").contains("|<script>x</script>|")
            && page.text("svg text").contains("<script>x</script>")
    );
    assert!(
        page.text("figcaption").contains("@<script>f</script> goodput")
            && page.text(".figures td").contains(" ± ")
    );
}

#[test]
fn an_emulated_sweep_runs_real_labs_and_takes_them_with_it() {
    let _machine = shared_machine();
    let (lab, flags) =
        ("duration: 2s\nlinks: [[a, b]]\nexpect: [{node: a, run: hostname}]", "--vary routing=babel,babeld");
    let mut run = sweep(lab, flags);
    until("the second lab ran", || run.path("out/unfinished/2-seed1/out/logs/a.log").exists());
    signal(run.pid(), Signal::SIGKILL);
    run.wait();
    until("every process was gone", || processes(&run).is_empty());

    assert!(succeed(again(&run, flags).args(["--out", "out"])).contains("2 of 2 runs done"));
    assert!(run.read("out/runs/2-seed1/report.json").contains("exit status 0: a"));
}

#[test]
fn a_failed_sweep_names_the_expectation_and_the_seeds_and_how_to_repeat_one() {
    let lab =
        "duration: 5s\nlinks: [{endpoints: [a, b], loss: 0%}]\nexpect: [{path: [a, b]}, {loop: {max: 0s}}]";
    let mut run = sweep(lab, "--sim --seeds 2 --vary links.0.loss=0%,100%");
    let output = run.wait().output;
    assert!(
        output.contains("path a > b at the end\n    failed with links.0.loss=100%, seeds 1, 2\n"),
        "{output}"
    );
    assert_eq!(output.matches("failed with").count(), 1);
    let words = run.printed("To repeat the first: meshbed sim ");
    let again = Command::new(MESHBED)
        .args(["sim", &words, "--out", "again"])
        .current_dir(&run.folder)
        .output()
        .unwrap();
    assert_eq!(
        (again.status.code(), run.read("again/events.jsonl")),
        (Some(1), run.read("out/runs/2-seed1/events.jsonl"))
    );
}
