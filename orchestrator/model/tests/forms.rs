//! However a file is typed or saved, it gives the plan of its clean form, or a refusal that names the choices.
#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::fs;
use std::path::Path;

use meshbed_model::{Plan, Problems};

const CLEAN: &str = "\
duration: 90s
routing:
  protocol: olsrv2
  metric: dat-draft03
  hello-interval: 500ms
  advertise: all
  backpressure: true
nodes: ['1', 'no', Köln]
links:
  - endpoints: ['1', 'no']
    delay: 10ms
    rate: 54mbit
    loss: 0.5%
  - {endpoints: ['no', Köln], delay: 10ms, rate: 54mbit, loss: 0.5%, queue: auto}
channels:
  air: {medium: builtin, propagation: none, power: -2.5dBm, frequency: 2412MHz}
mobility: {model: gauss-markov, area: [90, 90], speed: 2m/s}
flows: [{from: '1', to: Köln, kind: udp, family: ipv6, pattern: on-off}]
events: [{at: 5s, link: ['1', 'no'], state: cut}]
expect: [{converged: true}]
";

fn read(text: &str) -> Result<Plan, Problems> {
    Plan::parse(text, Path::new("lab.yaml"), &[])
}

fn load(bytes: &[u8]) -> Result<Plan, Problems> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("lab.yaml"), bytes).unwrap();
    Plan::load(&folder.path().join("lab.yaml"), &[])
}

#[track_caller]
fn assert_same(changes: &[(&str, &str)]) {
    let clean = read(CLEAN).unwrap();
    for (old, new) in changes {
        assert!(CLEAN.contains(old), "{old}");
        assert_eq!(read(&CLEAN.replace(old, new)).as_ref(), Ok(&clean), "{new}");
    }
}

/// The text with each kind of line ending, in each encoding, with and without a byte-order mark.
fn as_saved(text: &str) -> Vec<Vec<u8>> {
    let texts = ["\n", "\r\n", "\r"]
        .map(|end| ["", "\u{feff}"].map(|mark| mark.to_owned() + &text.replace('\n', end)));
    let encodings = |text: &String| {
        let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
    };
    texts.iter().flatten().flat_map(encodings).collect()
}

#[test]
fn any_encoding_and_line_ending_of_a_lab_a_map_or_a_trace() {
    let (folder, clean) = (tempfile::tempdir().unwrap(), read(CLEAN));
    as_saved(CLEAN).iter().for_each(|bytes| assert_eq!(load(bytes), clean));
    for file in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures")).unwrap().map(Result::unwrap) {
        let is_map = file.file_name().to_string_lossy().starts_with("map");
        let lab = if is_map { "import: file" } else { "mobility: {trace: file}" };
        let plans = as_saved(&fs::read_to_string(file.path()).unwrap()).into_iter().map(|bytes| {
            fs::write(folder.path().join("file"), bytes).unwrap();
            Plan::parse(lab, &folder.path().join("lab.yaml"), &[]).unwrap()
        });
        let plans: Vec<_> = plans.collect();
        assert!(plans.iter().all(|plan| *plan == plans[0]), "{file:?}");
        assert!(!is_map || (plans[0].nodes[0].name == "Köln" && plans[0].links.len() == 2), "{file:?}");
    }
}

#[test]
fn other_encodings_are_refused_and_not_guessed() {
    let utf32: Vec<_> = "\u{feff}nodes: [a]".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    for (bytes, end) in [
        (
            &b"links:\n  - [K\xf6ln, b]\n"[..],
            "lab.yaml:2: this is neither UTF-8 nor UTF-16; save the file as UTF-8",
        ),
        (&utf32, "lab.yaml: this is neither UTF-8 nor UTF-16; save the file as UTF-8"),
        (b"nodes: [a]\n\0\nseed: 2", "lab.yaml:2: not valid YAML: this line holds a NUL character"),
    ] {
        let message = load(bytes).unwrap_err().to_string();
        assert!(message.ends_with(end), "{message}");
    }
}

#[test]
fn quantities_in_blocks_and_between_braces() {
    assert_same(&[
        ("10ms", "10 ms"),
        ("10ms", "10\u{a0}MS"),
        ("10ms", "0,01s"),
        ("10ms", "10000 µs"),
        ("90s", "1,5 min"),
        ("54mbit", "54Mbps"),
        ("54mbit", "54 Mbit/s"),
        ("54mbit", "54 MBit/s"),
        ("54mbit", "54 Mb/s"),
        ("0.5%", "0.5 %"),
        ("0.5%", "0,5 %"),
        ("0.5%", "'0,5%'"),
        ("-2.5dBm", "-2,5 dbm"),
        ("-2.5dBm", "\u{2212}2.5 dBm"),
        ("2412MHz", "2.412 GHz"),
    ]);
}

#[test]
fn keys_and_keywords_in_any_letter_case() {
    let shouted = CLEAN.to_uppercase().replace("KÖLN", "Köln").replace("'NO'", "no").replace("AIR", "air");
    assert_same(&[
        (CLEAN, &shouted),
        ("hello-interval", "Hello_Interval"),
        ("true", "Yes"),
        ("on-off", "On_Off"),
    ]);
    let set = ["Routing.Metric=HOP".parse().unwrap()];
    assert_eq!(
        Plan::parse("nodes: {a: NULL}\nrouting: Babel\nX-Note: hi", Path::new("lab.yaml"), &set),
        read("nodes: [a]\nrouting: {metric: hop}")
    );
}

#[test]
fn names_that_yaml_would_take_for_something_else() {
    assert_same(&[
        ("'", ""),
        ("'", "\""),
        ("Köln", "Ko\u{308}ln"),
        ("['1', 'no', Köln]", "{1: , no: , Köln: }"),
    ]);
}

#[test]
fn anchors_and_merge_keys() {
    let start = CLEAN.find("links:").unwrap();
    let links = &CLEAN[start..CLEAN.find("channels:").unwrap()];
    assert_same(&[
        (
            links,
            "links:\n- &l {endpoints: [1, no], delay: 10ms, rate: 54mbit, loss: 0.5%}\n- {<<: *l, endpoints: [no, Köln]}\n",
        ),
        (
            links,
            "x-a: &a {delay: &d 10ms, loss: 0.5%}\nx-b: &b {delay: 1s, rate: 54mbit}\n\
             links: [{<<: [*a, *b], endpoints: [1, no]}, {delay: *d, <<: [*b, *a], endpoints: [no, Köln]}]\n",
        ),
    ]);
}

#[test]
fn json_is_yaml_too() {
    let value: serde_json::Value = serde_yaml::from_str(CLEAN).unwrap();
    assert_same(&[(CLEAN, &format!("{value}")), (CLEAN, &format!("# JSON\n---\n{value:#}\n"))]);
    assert!(read(" {nodes: [a], sed: 1}").unwrap_err().to_string().starts_with("lab.yaml:1:15: unknown key"));
}

#[test]
fn what_is_ambiguous_is_refused_with_its_line_and_the_choices() {
    for (old, new, line, message) in [
        ("delay: 10ms\n", "delay: 10\n", 11, "delay: `10` needs a unit: 10ms or 10s?"),
        ("rate: 54mbit\n", "rate: 54\n", 12, "rate: `54` needs a unit: 54kbit or 54mbit?"),
        ("loss: 0.5%\n", "loss: 5\n", 13, "loss: `5` needs a unit: 5%?"),
        ("loss: 0.5%\n", "loss: 0.5\n", 13, "loss: `0.5` needs a unit: 0.5% or 50%?"),
        ("delay: 10ms,", "delay: 1,000ms,", 14, "delay: `1,000` is ambiguous: write 1000 or 1.000"),
        ("loss: 0.5%\n", "delay: 9ms\n", 13, "`delay` is given twice, here and on line 11; keep one"),
        ("loss: 0.5%\n", "Delay: 9ms\n", 13, "`delay` is given twice, here and on line 11; keep one"),
        ("expect:", "duration: 1h\nexpect:", 20, "`duration` is given twice, here and on line 1; keep one"),
    ] {
        for bytes in as_saved(&CLEAN.replace(old, new)) {
            let found: Vec<_> =
                load(&bytes).unwrap_err().0.into_iter().map(|p| (p.line, p.message)).collect();
            assert_eq!(found, [(Some(line), message.into())]);
        }
    }
}
