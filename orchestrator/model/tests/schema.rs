//! The JSON Schema, as a validator that knows nothing of meshbed applies it.
#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::fs;
use std::path::Path;

use meshbed_model::{LabFile, Plan};
use serde_json::{Value, json};

/// Gives what the schema has against a lab.
fn validator() -> impl Fn(&str) -> Option<String> {
    let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
    compiler.add_resource("urn:lab", LabFile::schema()).unwrap();
    let schema = compiler.compile("urn:lab", &mut schemas).unwrap();
    move |lab| {
        let mut yaml: serde_yaml::Value = serde_yaml::from_str(lab).unwrap();
        yaml.apply_merge().unwrap();
        schemas.validate(&serde_json::to_value(yaml).unwrap(), schema).err().map(|error| format!("{error:#}"))
    }
}

fn read(lab: &str) -> Result<Plan, String> {
    Plan::parse(lab, Path::new("lab.yaml"), &[]).map_err(|problems| problems.to_string())
}

fn texts(folder: &str, extension: &str) -> Vec<String> {
    let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(folder)).unwrap();
    let files =
        files.map(|entry| entry.unwrap().path()).filter(|file| file.extension() == Some(extension.as_ref()));
    files.map(|file| fs::read_to_string(file).unwrap()).collect()
}

#[test]
fn every_example_is_valid_for_meshbed_and_for_the_schema_and_so_is_its_resolved_lab() {
    let pages = [texts("docs", "md"), texts(".", "md")].concat().concat();
    let examples = pages.split("```yaml\n").skip(1).map(|rest| rest.split_once("```").unwrap().0.to_string());
    let (labs, objection) = ([examples.collect(), texts("topologies", "yaml")], validator());
    assert!(labs.iter().all(|labs| labs.len() > 10));
    for lab in labs.concat() {
        let plan = read(&lab).unwrap_or_else(|problems| panic!("{problems}\n{lab}"));
        assert_eq!([objection(&lab), objection(&plan.to_yaml())], [None, None], "{lab}");
    }
}

#[test]
fn other_spellings_and_rare_forms_are_valid_for_both() {
    let objection = validator();
    for lab in [
        "links: [{endpoints: [1, no], delay: 10 ms, jitter: 0, rate: 54Mbps, loss: '0,5 %', queue: auto}]",
        "links: [{endpoints: [Köln, true], delay: 1e1 µs, rate: 54 Mbit/s, burst: 2.5, reverse: {rate: none}}]",
        "x-slow: &slow {delay: 2 Seconds}\nlinks: [{<<: *slow, endpoints: [a, b]}]\nevents:\nexpect: []",
        "nodes: {a: {runtime: docker, command: [sleep, 9], env: {A: , B: 1}, cpus: 0.5, memory: 64 MB}}",
        "nodes: [a]\nrouting: {hysteresis: off, rtt-smoothing: off, split-horizon: yes, hop-cost: '96'}",
        "nodes: [a]\nrouting: {protocol: hsls, names: gate, router-id: 10.0.0.9, withhold: 0, scope: global}",
        "nodes: [a]\nrouting: {protocol: olsrv2, key: 1234, routing-willingness: never, bitrates: {eth1: 1gbit}}",
        "duration: 1min\ngenerate: {tree: {depth: 2, fanout: 2}}\nchurn: {nodes: 1 / 10s, state: stop}",
        "links: [[a, b]]\nflows: [{from: a, to: b}]\nexpect: [{flow: a-b, goodput: {min: 0}}, {control-bytes: {max: 900}}]",
    ] {
        assert_eq!((read(lab).err(), objection(lab)), (None, None), "{lab}");
    }
}

#[test]
fn typical_mistakes_are_valid_for_neither() {
    let objection = validator();
    for lab in [
        "link: [[a, b]]",
        "links: [a, b]",
        "links: [[a, b, c]]",
        "links: {a: b}",
        "links: [{delay: 1ms}]",
        "links: [{endpoints: [a, b], dealy: 1ms}]",
        "links: [{endpoints: [a, b], delay: 10}]",
        "links: [{endpoints: [a, b], loss: 5}]",
        "links: [{endpoints: [a, b], rate: 54}]",
        "links: [{endpoints: [a, b], rate: 10ms}]",
        "links: [{endpoints: [a, b], mtu: large}]",
        "links: [{endpoints: [a, b], reverse: {mtu: 1500}}]",
        "nodes: [a]\nrouting: bable",
        "nodes: [a]\nrouting: {metric: ett}",
        "nodes: [a]\nrouting: {hello-interval: 4}",
        "nodes: [a]\nrouting: {protocol: olsrv2, advertise: some}",
        "nodes: [a]\nrouting: {protocol: olsrv2, backpressure: maybe}",
        "nodes: {a: {position: [1]}}",
        "nodes: [a]\nchannels: {air: {power: 20}}",
        "nodes: [a]\nevents: [{node: a, state: kill}]",
        "nodes: [a]\nevents: [{at: 1s, node: a, state: dead}]",
        "nodes: [a]\nexpect: [{repair: 5s}]",
        "generate: {grid: 3}",
        "duration: 60\nnodes: [a]",
        "duration: 60s\nnodes: [a]\nchurn: {nodes: 6}",
    ] {
        assert!(read(lab).is_err() && objection(lab).is_some(), "{lab}");
    }
}

#[test]
fn every_routing_parameter_takes_its_stated_default() {
    let (schema, objection) = (LabFile::schema(), validator());
    let parameters = schema["definitions"]["routing"]["anyOf"][1]["properties"].as_object().unwrap();
    let mut tried = 0;
    for (key, parameter) in parameters {
        for line in parameter["description"].as_str().unwrap().lines() {
            let Some((about, default)) = line.split_once(". Default: ").filter(|_| key != "protocol") else {
                continue;
            };
            let protocol = about.split([',', ':']).next().unwrap();
            let lab = format!("nodes: [a]\nrouting: {{protocol: {protocol}, {key}: {default}}}");
            assert_eq!((read(&lab).err(), objection(&lab)), (None, None), "{lab}");
            tried += 1;
        }
    }
    assert!(tried > 80, "{tried}");
}

#[test]
fn editors_get_words_to_complete_and_a_description_of_each_key() {
    fn is_described(schema: &Value) -> bool {
        let mut keys = schema["properties"].as_object().into_iter().flat_map(|keys| keys.values());
        let mut parts = schema
            .as_object()
            .into_iter()
            .flat_map(|o| o.values())
            .chain(schema.as_array().into_iter().flatten());
        keys.all(|key| key["description"].as_str().is_some_and(|text| !text.is_empty()))
            && parts.all(is_described)
    }
    let schema = LabFile::schema();
    assert!(is_described(&schema));
    assert_eq!(schema["properties"]["runtime"]["enum"], json!(["netns", "docker"]));
    assert_eq!(schema["definitions"]["reverse"]["properties"]["rate"]["anyOf"][1]["enum"], json!(["none"]));
}
