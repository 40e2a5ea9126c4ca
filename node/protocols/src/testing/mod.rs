//! What the tests of several modules need.

pub(crate) mod corpus;
pub(crate) mod network;

use std::io::Write;
use std::net::IpAddr;
use std::process::{Command, Stdio};
use std::time::Duration;

use pcap_file::pcap::PcapReader;
use proptest::test_runner::{Config, RngSeed};

pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(8966), failure_persistence: None, ..Config::default() }
}

pub(crate) fn seconds(count: f64) -> Duration {
    Duration::from_secs_f64(count)
}

pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace([' ', ':'], "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

/// The source and the UDP payload of each packet in a capture.
pub(crate) fn datagrams(capture: &[u8]) -> Vec<(IpAddr, Vec<u8>)> {
    let (mut reader, mut datagrams) = (PcapReader::new(capture).unwrap(), Vec::new());
    let link_header = if reader.header().datalink == pcap_file::DataLink::ETHERNET { 14 } else { 0 };
    while let Some(frame) = reader.next_packet() {
        let frame = frame.unwrap();
        let ip = &frame.data()[link_header..];
        let (source, udp) = match ip[0] >> 4 {
            4 => (IpAddr::from(*ip[12..].first_chunk::<4>().unwrap()), &ip[20..]),
            _ => (IpAddr::from(*ip[8..].first_chunk::<16>().unwrap()), &ip[40..]),
        };
        datagrams.push((source, udp[8..u16::from_be_bytes([udp[4], udp[5]]).into()].to_vec()));
    }
    datagrams
}

/// A capture of these payloads, each in a UDP datagram to `port`.
pub(crate) fn capture<'a>(port: u16, payloads: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
    let mut file = hex("a1b2c3d4 0002 0004 00000000 00000000 00040000 00000001");
    for payload in payloads {
        let (length, port) = (format!("{:04x}", 8 + payload.len()), format!("{port:04x}"));
        let ends = "fe800000000000000000000000000001 ff02000000000000000000000000006d";
        let headers = format!(
            "33330000006d 020000000001 86dd 60000000 {length} 1101 {ends} {port} {port} {length} ffff"
        );
        let frame = [&hex(&headers), payload].concat();
        file.extend(hex(&format!("0000000000000000 {0:08x} {0:08x}", frame.len())));
        file.extend(frame);
    }
    file
}

/// What tshark prints about a capture.
pub(crate) fn tshark(capture: &[u8], arguments: &[&str]) -> String {
    let mut command = Command::new("tshark");
    command
        .args(["-n", "-r", "-"])
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().expect("tshark is missing; run scripts/test");
    let mut input = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || input.write_all(capture).unwrap());
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
