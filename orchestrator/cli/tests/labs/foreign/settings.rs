//! Whether babeld, BIRD and olsrd2 do as the lab file says, by their packets, routes and status.

use std::collections::BTreeSet;
use std::io::{Write, read_to_string};
use std::net::IpAddr;
use std::os::unix::net::UnixStream;
use std::process::Command;

use ipnet::IpNet;
use serde_json::Value;

use crate::cleanup::processes;
use crate::olsrv2::has_olsrd2;
use crate::support::api::{Api, live};
use crate::support::{MESHBED, Run, eventually, shared_machine, succeed, text};

fn notes(lab: &str) -> Vec<String> {
    let file = tempfile::Builder::new().suffix(".yaml").tempfile().unwrap();
    std::fs::write(&file, lab).unwrap();
    let plan = succeed(Command::new(MESHBED).args(["check", "--json"]).arg(file.path()));
    serde_json::from_value(serde_json::from_str::<Value>(&plan).unwrap()["notes"].take()).unwrap()
}

/// Runs `routing` on the nodes a and b, and captures all that a second daemon on a sends.
pub(super) fn captured(routing: &str) -> Run {
    let run = live(&format!("routing: {routing}\nlinks: [[a, b]]"));
    let act = |state: &str| assert!(Api::of(&run).act(&format!("{{node: a, state: {state}}}")).0 < 300);
    act("kill");
    let from_a = "udp and ether src 02:00:01:00:00:01";
    run.sh("b", &format!("dumpcap -q -i eth1 -f '{from_a}' -a duration:240 -P -w - >a.pcap 2>dumpcap.log &"));
    run.until("b", "test -s a.pcap");
    act("start");
    run
}

/// Waits until tshark has shown each of `expected` in a field.
#[track_caller]
fn assert_includes(run: &Run, field: &str, expected: &[&str]) {
    eventually(&format!("{field} had been {expected:?}"), || {
        let mut tshark = Command::new("tshark");
        tshark.args(["-n", "-T", "fields", "-e", field, "-r"]).arg(run.path("a.pcap"));
        let shown = text(&tshark.output().unwrap().stdout);
        expected.iter().all(|value| shown.split([',', '\n']).any(|seen| seen == *value)).then_some(())
    });
}

#[test]
fn slow_babeld_and_bird_state_the_intervals_and_the_cost_that_they_were_given() {
    let _machine = shared_machine();
    // Those of hellos, IHUs and updates, in hundredths of a second. 1.14 has no short binary fraction.
    for protocol in ["babeld", "bird"] {
        let run = captured(&format!(
            "{{protocol: {protocol}, hello-interval: 1.14s, metric: hop, hop-cost: 4096}}"
        ));
        assert_includes(&run, "babel.message.interval", &["114", "342", "456"]);
        assert_includes(&run, "babel.message.rxcost", &["0x1000"]);
        let run =
            captured(&format!("{{protocol: {protocol}, hello-interval: 10ms, update-interval: 655.34s}}"));
        assert_includes(&run, "babel.message.interval", &["1", "3", "65534"]);
    }
    // Four of these do not fit an update's field.
    let run = captured("{protocol: babeld, hello-interval: 170s}");
    assert_includes(&run, "babel.message.interval", &["17000", "65534"]);
}

#[test]
fn slow_olsrd2_holds_for_three_of_the_intervals_that_it_can_take() {
    let _machine = shared_machine();
    if has_olsrd2("the test of olsrd2's timers") {
        let run = captured("{protocol: olsrd2, hello-interval: 10ms, tc-interval: 24h}");
        // RFC 5497's codes for 102 ms and 313 ms.
        assert_includes(&run, "packetbb.tlv.intervaltime", &["0x35"]);
        assert_includes(&run, "packetbb.tlv.validitytime", &["0x42"]);
    }
}

#[test]
fn slow_babeld_adds_the_penalty_that_it_was_given() {
    let _machine = shared_machine();
    // No round trip is as short as the first maximum, or as long as the second minimum.
    for (settings, cost) in [("rtt-min: 0s, rtt-max: 0.5us", 32767), ("rtt-min: 179s, rtt-max: 180s", 0)] {
        let routing =
            format!("{{protocol: babeld, hello-interval: 200ms, max-rtt-penalty: 32767, {settings}}}");
        let run = Run::lab(&format!("routing: {routing}\nlinks: [{{endpoints: [a, b], delay: 1ms}}]"));
        run.name();
        let socket = || format!("/proc/{}/root/run/meshbed/nodes/a.sock", processes(&run).last().unwrap());
        eventually("babeld showed the penalty", || {
            let mut stream = UnixStream::connect(socket()).ok()?;
            stream.write_all(b"dump\nquit\n").ok()?;
            read_to_string(stream).ok()?.contains(&format!(" rttcost {cost} ")).then_some(())
        });
        assert!(!run.read("out/logs/a.log").contains("rtt-max"));
    }
}

#[test]
fn slow_olsrd2_prices_wires_and_radios_by_their_incoming_rates() {
    let _machine = shared_machine();
    if !has_olsrd2("the test of olsrd2's bitrates") {
        return;
    }
    let run = Run::lab(
        "routing: {protocol: olsrd2, hello-interval: 200ms, hello-hold-time: 20s}
channels: {air: {nodes: [a, e, f]}}
nodes: [a, b, c, d, e, f]
links:
  - {endpoints: [a, b], rate: 3gbit}
  - {endpoints: [a, c], rate: 1000gbit}
  - {endpoints: [a, d], reverse: {rate: 1mbit}}
  - {endpoints: [a, e], channel: air, rate: 12mbit}
  - {endpoints: [a, f], channel: air}",
    )
    .converged();
    let ask = "bash -c 'exec 3<>/dev/tcp/127.0.0.1/2009; echo /nhdpinfo link/quit >&3; cat <&3'";
    let expected = [(2, i32::MAX), (3, i32::MAX), (4, 1_000_000), (5, 12_000_000), (6, 54_000_000)];
    eventually("olsrd2 showed the rates", || {
        let links = run.sh("a", ask);
        let shows = |&(node, rate): &(u8, i32)| {
            let (mac, speed) = (format!("02:00:{node:02x}:"), format!("speed={rate},"));
            links.lines().any(|link| link.contains(&mac) && link.contains(&speed))
        };
        expected.iter().all(shows).then_some(())
    });
}

/// Ordinary prefixes, one of them twice, and those at the edges of what some daemon takes for reserved.
const PREFIXES: &str = "0.0.0.0/0 ::/0 192.0.2.0/24 192.0.2.0/24 192.0.2.7/32 10.0.0.0/8 2001:db8::1/128 \
    0.0.0.0/1 0.0.0.0/8 0.1.0.0/16 127.0.0.0/8 169.254.0.0/16 224.0.0.0/3 224.0.0.0/4 239.1.0.0/16 240.0.0.0/4 \
    255.255.255.255/32 ::/1 ::/96 ::/128 ::1/128 ::ffff:0:0/96 ::1:0:0:0/80 0:0:0:1::/64 fe80::/9 fe80::/10 \
    fec0::/10 ff05::/16";

#[test]
fn slow_an_announced_prefix_is_routed_unless_check_says_that_it_is_not() {
    let _machine = shared_machine();
    let olsrd2 = has_olsrd2("the test of olsrd2's announcements").then_some("olsrd2");
    let announced: BTreeSet<IpNet> = PREFIXES.split(' ').map(|prefix| prefix.parse().unwrap()).collect();
    for protocol in ["babeld", "bird"].into_iter().chain(olsrd2) {
        let labs = ["ipv4, ipv6", "ipv4", "ipv6"].map(|families| {
            format!(
                "routing: {{protocol: {protocol}, hello-interval: 1s}}\nfamilies: [{families}]
nodes: {{a: {{announce: ['{}']}}, b: , pc: {{routing: host}}}}\nlinks: [[a, b], [a, pc]]",
                PREFIXES.replace(' ', "', '")
            )
        });
        for (run, lab) in labs.each_ref().map(|lab| Run::lab(lab)).map(Run::converged).iter().zip(&labs) {
            let noted: BTreeSet<IpNet> =
                notes(lab).iter().map(|note| note.rsplit(' ').next().unwrap().parse().unwrap()).collect();
            let routed = eventually(&format!("{protocol} routed all but {noted:?}"), || {
                Some(learnt_prefixes(run, "b")).filter(|routed| routed.is_superset(&(&announced - &noted)))
            });
            assert_eq!(&routed & &noted, BTreeSet::new(), "{lab}");
        }
    }
}

fn learnt_prefixes(run: &Run, node: &str) -> BTreeSet<IpNet> {
    let mut prefixes = BTreeSet::new();
    for (family, default) in [(4, "0.0.0.0/0"), (6, "::/0")] {
        let routes = run.json(node, &format!("ip -json -{family} route show type unicast"));
        for route in routes.as_array().unwrap().iter().filter(|route| route["protocol"] != "kernel") {
            let to = route["dst"].as_str().unwrap().replace("default", default);
            prefixes.insert(to.parse().unwrap_or_else(|_| to.parse::<IpAddr>().unwrap().into()));
        }
    }
    prefixes
}

#[test]
fn check_notes_what_a_daemon_cannot_do_and_nothing_else() {
    for (routing, rest, expected) in [
        ("babeld", "", ""),
        ("babeld, hello-interval: 32s, update-interval: 10ms", "", ""),
        ("babeld, hello-interval: 144s, metric: hop", "", ""),
        ("babeld, update-interval: 10.5ms", "", "`update-interval` of 10.5ms, and gets 10ms"),
        ("babeld, hello-interval: 33s", "", "costs swing"),
        ("babeld, hello-interval: 145s, metric: hop", "", "links flap"),
        ("bird, hello-interval: 20.5ms", "", ""),
        ("bird, hello-interval: 19ms", "", "as 10ms"),
        ("olsrd2, hello-interval: 100ms", "events: [{at: 1s, link: [a, b], set: {loss: 1%}}]", ""),
        ("olsrd2, tc-interval: 99ms", "", "`tc-interval` of 99ms, and gets 100ms"),
        ("olsrd2, hello-hold-time: 2s", "", "2s to 2.1s"),
        ("olsrd2", "events: [{at: 1s, link: [a, b], set: {rate: 1mbit}}]", "later changes"),
    ] {
        let notes = notes(&format!("routing: {{protocol: {routing}}}\nlinks: [[a, b]]\n{rest}"));
        assert_eq!(notes.len(), usize::from(!expected.is_empty()), "{routing}: {notes:?}");
        assert!(notes.iter().all(|note| note.contains(expected)), "{routing}: {notes:?}");
    }
}
