//! What was written against a release, or stored with it, keeps its meaning. `../fixtures/format-1` has the files.

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::api::{Api, live, view_folder};
use crate::support::browser::http;
use crate::support::{MESHBED, Run, eventually, shared_machine, succeed, text};
use crate::sweeps::rows;

fn fixture(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1").join(path)
}

fn read(path: &str) -> String {
    fs::read_to_string(fixture(path)).unwrap()
}

fn stored(path: &str) -> Value {
    serde_json::from_str(&read(path)).unwrap()
}

fn printed(command: &mut Command) -> Value {
    serde_json::from_str(&succeed(command)).unwrap()
}

/// A later build may add keys to an object, and may change nothing else.
fn assert_keeps(at: &str, old: &Value, new: &Value) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for (key, old) in old {
                let new = new.get(key).unwrap_or_else(|| panic!("{at}.{key} is gone"));
                assert_keeps(&format!("{at}.{key}"), old, new);
            }
        }
        (Value::Array(old), Value::Array(new)) => {
            assert_eq!(old.len(), new.len(), "the length of {at}");
            for (index, (old, new)) in old.iter().zip(new).enumerate() {
                assert_keeps(&format!("{at}.{index}"), old, new);
            }
        }
        _ => assert_eq!(old, new, "{at}"),
    }
}

/// The path to every value and its type, for answers that differ from run to run. A null has any type.
fn fields(at: &str, value: &Value) -> BTreeSet<String> {
    let kind = match value {
        Value::Object(all) => {
            return all.iter().flat_map(|(key, one)| fields(&format!("{at}.{key}"), one)).collect();
        }
        Value::Array(all) => return all.iter().flat_map(|one| fields(&format!("{at}[]"), one)).collect(),
        Value::Null => return [at.into()].into(),
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "text",
    };
    [at.into(), format!("{at}: {kind}")].into()
}

fn assert_same_plan(lab: &str, plan: &str) {
    let now = printed(Command::new(MESHBED).args(["check", "--json"]).arg(fixture(lab)));
    assert_keeps(lab, &stored(plan), &now);
}

#[test]
fn lab_files_give_the_same_plans() {
    let files = fs::read_dir(fixture("labs")).unwrap().map(|entry| entry.unwrap().file_name());
    let names: Vec<_> =
        files.filter_map(|file| Some(file.to_str()?.strip_suffix(".yaml")?.to_owned())).collect();
    assert_eq!(names.len(), 19);
    for name in names {
        assert_same_plan(&format!("labs/{name}.yaml"), &format!("labs/{name}.plan.json"));
    }
    assert_same_plan("recordings/real/steered.yaml", "recordings/real.plan.json");
    assert_same_plan("recordings/simulated/lab.yaml", "recordings/simulated.plan.json");
}

/// Collects `PARENT: KEY` for each key in a schema, and `KEY = WORD` for each keyword.
fn schema_keys(schema: &Value, parent: &str, found: &mut BTreeSet<String>) {
    schema.as_array().into_iter().flatten().for_each(|one| schema_keys(one, parent, found));
    for (part, value) in schema.as_object().into_iter().flatten() {
        match (part.as_str(), value) {
            ("properties" | "definitions", Value::Object(named)) => {
                for (name, one) in named {
                    found.extend((part == "properties").then(|| format!("{parent}: {name}")));
                    schema_keys(one, name, found);
                }
            }
            ("enum", Value::Array(words)) => {
                found.extend(words.iter().filter_map(Value::as_str).map(|word| format!("{parent} = {word}")));
            }
            _ => schema_keys(value, parent, found),
        }
    }
}

#[test]
fn every_key_and_keyword_is_still_known() {
    let (mut found, keys) = (BTreeSet::new(), read("labs/keys.txt"));
    schema_keys(&printed(Command::new(MESHBED).arg("schema")), "lab", &mut found);
    assert_eq!(keys.lines().filter(|&key| !found.contains(key)).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn every_command_and_flag_is_still_taken() {
    // Each word before `--help` is parsed, and nothing is run.
    let takes = |line: &str| {
        Command::new(MESHBED).args(line.split(' ')).arg("--help").output().unwrap().status.success()
    };
    let lines = read("commands.txt");
    assert_eq!(lines.lines().filter(|line| !takes(line)).collect::<Vec<_>>(), [""; 0]);
    for wrong in ["run lab --sede 2", "run lab --engine other", "run lab other", "run lab --vm yes"] {
        assert!(!takes(wrong), "{wrong}");
    }
}

fn get(url: &str) -> Vec<u8> {
    let mut response = http().get(url).call().unwrap();
    assert_eq!(response.status(), 200, "{url}");
    response.body_mut().read_to_vec().unwrap()
}

#[test]
fn recordings_replay_with_the_same_answers() {
    for (name, lab) in [("real", "steered.yaml"), ("simulated", "lab.yaml")] {
        let replay = view_folder(&fixture(&format!("recordings/{name}")), "127.0.0.1:0");
        let api = Api::of(&replay);
        for (route, old) in stored(&format!("recordings/{name}.api.json")).as_object().unwrap() {
            assert_keeps(&format!("{name}: {route}"), old, &api.json(route));
        }
        assert_eq!(text(&get(&api.url("lab"))), read(&format!("recordings/{name}/{lab}")));

        let metrics = text(&get(&format!("{}/metrics", api.origin)));
        for old in
            read(&format!("recordings/{name}.metrics.txt")).lines().filter(|line| !line.starts_with("# HELP"))
        {
            assert!(metrics.lines().any(|new| new == old), "{name}: `{old}` is not in\n{metrics}");
        }
    }
}

#[test]
fn a_half_finished_sweep_is_resumed() {
    let folder = tempfile::tempdir().unwrap();
    succeed(Command::new("cp").arg("--recursive").arg(fixture("sweep/.")).arg(folder.path()));
    let words = "sweep lab.yaml --sim --seeds 2 --vary routing.metric=etx,hop --out out";
    let output = Command::new(MESHBED).args(words.split(' ')).current_dir(&folder).output().unwrap();
    assert!(text(&output.stderr).starts_with("2 runs to do, 2 done before"), "{output:?}");
    assert!(text(&output.stdout).contains("4 of 4 runs done"), "{output:?}");

    let now = |file: &str| fs::read_to_string(folder.path().join("out").join(file)).unwrap();
    for file in ["runs/1-seed1/report.json", "runs/1-seed2/events.jsonl"] {
        assert_eq!(now(file), read(&format!("sweep/out/{file}")));
    }
    // The first combination's runs, and its summary, come from the stored reports alone.
    for (file, count) in [("runs.csv", 2), ("summary.csv", 1)] {
        let [old, new] = [read(&format!("sweep/out/{file}")), now(file)].map(|csv| rows(&csv));
        assert_keeps(file, &serde_json::json!(old[..count]), &serde_json::json!(new[..count]));
    }
}

#[test]
fn a_daemon_s_configuration_gives_the_same_router() {
    let _machine = shared_machine();
    for protocol in ["babel", "olsrv2", "hsls"] {
        let run = Run::lab("routing: none\nlinks: [[a, b]]");
        fs::write(run.path("node.yaml"), read(&format!("daemon/{protocol}.yaml"))).unwrap();
        run.sh("a", "env -u MESHBED_NODE_SOCKET meshbed-node --config node.yaml >node.log 2>&1 &");
        let status = "meshbed-node --status --socket status.sock";
        run.until("a", &format!("{status} | grep -q eth1"));
        assert_keeps(protocol, &stored(&format!("daemon/{protocol}.status.json")), &run.json("a", status));
    }
}

#[test]
fn a_live_lab_has_the_same_routes_and_fields() {
    let _machine = shared_machine();
    let lab = read("recordings/real/lab.yaml");
    // Its nodes, links and flows, with no end and no events.
    let mut run = live(&lab.split("\nevents:").next().unwrap().replace("duration: 6s", "")).converged();
    for (words, old) in stored("live.json").as_object().unwrap() {
        let old = fields("", old);
        eventually(&format!("`{words}` had all of {old:?}"), || {
            fields("", &printed(&mut run.about(&words.replace(" NAME", "")))).is_superset(&old).then_some(())
        });
    }

    let api = Api::of(&run);
    for action in [
        "{link: [a, c], set: {loss: 1%}}",
        "{flow: {name: echo, from: c, to: a}}",
        "{flow: echo, state: stop}",
    ] {
        assert_eq!(api.act(action), (204, String::new()), "{action}");
    }
    assert!(text(&get(&api.url("lab"))).contains("loss: 1%"));
    let capture = get(&api.url(&format!("capture?node=a&interface=eth1&seconds=0.1&token={}", api.token)));
    assert_eq!(capture[..4], *b"\n\r\r\n");

    let host = api.origin.strip_prefix("http://").unwrap();
    let mut socket = TcpStream::connect(host).unwrap();
    let upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";
    write!(socket, "GET /api/v1/events HTTP/1.1\r\nHost: {host}\r\n{upgrade}\r\n\r\n").unwrap();
    let mut parts = BufReader::new(socket).split(b',').take(10_000).map(|part| text(&part.unwrap()));
    assert!(parts.by_ref().any(|part| part.contains(r#""type":"snapshot""#)));
    assert!(parts.any(|part| part.contains(r#""type":"flow""#)));

    run.interrupt().passed();
}

#[test]
fn reports_and_events_are_still_written_with_the_same_fields() {
    let mut run = Run::simulation(&read("recordings/simulated/lab.yaml"), &[]);
    let all = |report: &Value, events: &str| {
        let events = events.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        let events = events.flat_map(|event| fields(event["type"].as_str().unwrap(), &event));
        events.chain(fields("report", report)).collect::<BTreeSet<_>>()
    };
    let old = all(&stored("recordings/simulated/report.json"), &read("recordings/simulated/events.jsonl"));
    let new = all(&run.wait().report, &run.read("out/events.jsonl"));
    assert_eq!(old.difference(&new).collect::<Vec<_>>(), [""; 0]);
}
