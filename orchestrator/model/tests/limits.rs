//! A file past any limit is refused, by a process that stays under 200 MB.
#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use meshbed_model::Plan;

/// As much as a file may hold, less some room for what surrounds a repeated part.
const FULL: usize = (16 << 20) - 300;
const TOO_MANY: &str = "at most 10000 nodes and 100000 links";
const TOO_LONG: &str = "at most 10000 nodes and 100000 waypoints";

/// Reads `$LIMITS_FILE`, or else a file without an end. The other tests run this in a process of its own.
#[test]
fn a_file_is_refused_within_200_mb() {
    let (file, cause) = (env::var("LIMITS_FILE"), env::var("LIMITS_CAUSE"));
    let refusal =
        Plan::load(Path::new(file.as_deref().unwrap_or("/dev/zero")), &[]).map(drop).unwrap_err().to_string();
    assert!(
        refusal.contains(cause.as_deref().unwrap_or("the limit of 16 MiB")) && refusal.len() < 2000,
        "{refusal}"
    );
    if file.is_ok() {
        let status = fs::read_to_string("/proc/self/status").unwrap();
        let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        assert!(peak.parse::<usize>().unwrap() * 1024 < 200_000_000, "{peak} kB");
    }
}

#[track_caller]
fn refused_at(path: &Path, cause: &str) {
    let mut command = Command::new(env::current_exe().unwrap());
    command
        .args(["--exact", "a_file_is_refused_within_200_mb"])
        .env("LIMITS_FILE", path)
        .env("LIMITS_CAUSE", cause);
    let output = command.output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && said.contains("1 passed"), "{said}");
}

#[track_caller]
fn refused(text: &str, cause: &str) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    refused_at(file.path(), cause);
}

#[track_caller]
fn trace_refused(text: &str) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    refused(&format!("mobility: {{trace: {:?}}}", file.path()), TOO_LONG);
}

/// The largest file that has `part` over and over between `start` and `end`.
fn filled(start: &str, part: &str, end: &str) -> String {
    [start, &part.repeat(FULL / part.len()), end].concat()
}

fn numbered(count: usize, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect()
}

/// One more link than a lab may have, among 1,100 nodes.
fn links(link: impl Fn(usize, usize) -> String) -> String {
    numbered(100_001, |number| link(number % 1000, 1000 + number / 1000))
}

#[test]
fn the_size_of_a_file() {
    refused(&"#".repeat((16 << 20) + 1), "larger than the limit of 16 MiB");
    refused("import: /dev/zero", "larger than the limit of 16 MiB");
    refused("mobility: {trace: /dev/zero}", "larger than the limit of 16 MiB");
    refused(&filled("nodes: [", "a", "]"), "at most 63 bytes");
    refused(&filled("nodes: [a]\nseed: ", "9", ""), "is not a whole number");
}

#[test]
fn a_pipe_is_read_to_its_end() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let (path, lab) = (pipe.clone(), format!("nodes: [a]{}", " ".repeat(2 << 20)));
    std::thread::spawn(move || fs::write(path, lab).unwrap());
    assert_eq!(Plan::load(&pipe, &[]).unwrap().nodes.len(), 1);
}

#[test]
fn nesting() {
    refused(&"[".repeat(100), "nested deeper than the limit of 32");
    refused(&filled("", "- ", "a"), "nested deeper than the limit of 32");
    refused(&filled("nodes: ", "[", ""), "nested deeper than the limit of 32");
    refused(&filled(r#"{"type": "NetworkGraph", "x": "#, "[", ""), "nested deeper than the limit of 128");
    refused(&filled("<graphml>", "<a>", ""), "nested deeper than the limit of 128");
}

#[test]
fn yaml_in_memory() {
    let bomb = numbered(11, |n| format!("x-{}: &a{} [{}]\n", n + 1, n + 1, format!("*a{n},").repeat(9)));
    refused(&format!("x-0: &a0 [x, x]\n{bomb}"), "aliases expanded");
    refused(&format!("x-0: &a0 {}\n{bomb}", "x".repeat(1 << 20)), "aliases expanded");
    refused(&format!("topology:\nx-0: &a0 [x, x]\n{bomb}"), "aliases expanded");
    refused(&filled("nodes: [", "a,", "]"), "the limit of 96 MiB");
    refused(&filled("nodes: [[", "a,", "]]"), "the brackets that follow");
    refused(&format!("nodes: [{}]", numbered(900_000, |n| format!("&a{n} a,"))), "the limit of 96 MiB");
    let inherited = format!(
        "generate: {{nodes: 10000}}\nrouting: {{protocol: command, command: {}}}",
        "x".repeat(1 << 20)
    );
    refused(&inherited, "with a copy for each node");
}

#[test]
fn nodes_and_links_of_a_lab() {
    refused(&format!("nodes: [{}]", numbered(10_001, |n| format!("n{n},"))), TOO_MANY);
    refused(&format!("links: [{}]", numbered(90_000, |n| format!("[a{n}, b{n}],"))), TOO_MANY);
    refused(&format!(r#"{{"links": [{}[0, 1]]}}"#, links(|a, b| format!(r#"["{a}", "{b}"], "#))), TOO_MANY);
    refused("generate: {nodes: 10000}\nnodes: [another]", TOO_MANY);
    refused(&format!("generate: {{full: 447}}\nnodes: [a]\nlinks: [{}]", "[a, n1],".repeat(400)), TOO_MANY);
}

#[test]
fn generators() {
    for shape in [
        "grid: [10000, 10000]",
        "full: 10000",
        "tree: {depth: 10000, fanout: 10000}",
        "random-geometric: {nodes: 10000, range: 1e9, area: [1, 1]}",
    ] {
        refused(&format!("generate: {{{shape}}}"), "more than 10000 nodes or 100000 links");
    }
    refused("generate: {line: 10001}", "from 1 to 10000");
}

#[test]
fn radios_flows_and_churn() {
    refused("generate: {nodes: 2000}\nchannels: {air: }", "more than 100000 pairs of radios");
    refused("generate: {nodes: 2001}\nchannels: {air: }", "from 1 to 2000 nodes");
    refused(
        &format!("nodes: [a]\nchannels: {{{}}}", numbered(17, |n| format!("c{n}: ,"))),
        "at most 16 channels",
    );
    refused(&format!("nodes: [a, b]\nflows: [{}]", "{from: a, to: b},".repeat(1001)), "at most 1000 flows");
    let lab = "duration: 1000s\ngenerate: {grid: [100, 100]}\nchurn:";
    refused(&format!("{lab} [{{links: 199/s}}, {{links: 2/s}}]"), "too many failures");
    refused(&format!("{lab} {{partitions: 2/min}}"), "too many failures");
    refused(&format!("{lab} [{}]", "{links: 0/s},".repeat(10_001)), "at most 10000 entries");
}

#[test]
fn json_maps() {
    let links =
        links(|a, b| format!(r#"{{"source": {a}, "target": {b}}},"#)) + r#"{"source": 0, "target": 1}"#;
    let nodes = r#"{"id": 0}"#.to_owned() + &numbered(749_000, |n| format!(r#",{{"id":{n}}}"#));
    for start in [r#"{"type": "NetworkGraph", "#, "{"] {
        refused(&format!(r#"{start}"nodes": [], "links": [{links}]}}"#), TOO_MANY);
        refused(&format!(r#"{start}"nodes": [{nodes}], "links": []}}"#), TOO_MANY);
    }
    refused(
        &filled(r#"{"type": "NetworkGraph", "collection": ["#, "{},", "{}]}"),
        "at most 750000 objects and lists",
    );
    refused(
        &filled(r#"{"type": "NetworkGraph", "nodes": [{"properties": ["#, "0,", "0]}]}"),
        "missing field `id`",
    );
    let edge = |n| {
        format!(r#"{{"lastHopIP": "{n}", "destinationIP": "b", "linkQuality": 1, "neighborLinkQuality": 1}}"#)
    };
    refused(&format!(r#"{{"topology": [{}{}]}}"#, numbered(10_000, |n| edge(n) + ","), edge(0)), TOO_MANY);
}

#[test]
fn other_maps() {
    refused(&format!("<graphml>{}</graphml>", numbered(10_001, |n| format!("<node id='{n}'/>"))), TOO_MANY);
    refused(
        &format!("<graphml>{}</graphml>", links(|a, b| format!("<edge source='{a}' target='{b}'/>"))),
        TOO_MANY,
    );
    refused(&format!("Table: Topology\n{}", links(|a, b| format!("{a} {b} 1 1 1\n"))), TOO_MANY);
    refused(&filled("Table: Topology\nTable: MID\n", "a ", ""), "at most 200000 aliases");
    refused(&format!("topology:\n nodes:\n{}", numbered(10_001, |n| format!("  n{n}:\n"))), TOO_MANY);
    refused(
        &format!("topology:\n links:\n{}", links(|a, b| format!(" - endpoints: [{a}, {b}]\n"))),
        TOO_MANY,
    );
    refused(&numbered(1_000_000, |n| format!("a,{n}\n")), TOO_MANY);
    refused(&links(|a, b| format!("{a},{b}\n")), TOO_MANY);
    refused(&filled("a,b", ",", ""), "at most 4000000 cells");
}

#[test]
fn traces() {
    trace_refused(&filled("", "0 0 0\n", ""));
    trace_refused(&filled("", "0 0 0 ", ""));
    trace_refused(&numbered(10_001, |n| format!("$node_({n}) set X_ 0\n")));
    let moves = numbered(60_000, |n| format!("$ns_ at {n} \"$node_(1) setdest {n} 0 9\"\n"));
    trace_refused(&format!("$node_(1) set X_ 0\n$node_(1) set Y_ 0\n{moves}"));
}

#[test]
fn labs_at_the_limits_are_read() {
    let read = |lab: &str| {
        Plan::parse(lab, Path::new("lab.yaml"), &[]).map_err(|problems| problems.to_string()).unwrap()
    };
    let link =
        |n: usize| format!(r#"{{"endpoints": ["{}", "{}"], "delay": "1ms"}}"#, n % 9900, 9900 + n % 100);
    let plan = read(&format!(r#"{{"links": [{}{}]}}"#, numbered(99_999, |n| link(n) + ","), link(0)));
    assert_eq!((plan.nodes.len(), plan.links.len()), (10_000, 100_000));
    assert_eq!((0..10_000).map(|node| plan.interfaces(node).len()).sum::<usize>(), 200_000);
    let plan = read(
        "duration: 1000s\ngenerate: {random-geometric: {nodes: 10000, range: 100, area: [5000, 5000]}}\nchurn: {links: 20/s}",
    );
    assert!(plan.links.len() > 50_000 && plan.events.len() > 39_000);
    // Too fast for a clock that late to move at all.
    read("links: [[a, b]]\nchurn: {links: 1000/1ns, start: 300000000s, stop: 300000000.0000001s}");
}
