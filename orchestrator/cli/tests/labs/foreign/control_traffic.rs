//! Counting the control traffic of a `command`.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::process::Command;

use meshbed_daemon::linux::packet_socket;
use nix::net::if_::if_nametoindex;
use nix::sched::{CloneFlags, setns};
use serde_json::Value;
use socket2::{Domain, Socket, Type};

use self::Packet::{Frame, Ip, MarkedUdp, Udp};
use super::settings::captured;
use crate::cleanup::processes;
use crate::support::{Run, eventually, shared_machine, text};

/// A line a, b, c with fixed routes, on which the tests send what a daemon would. a and c have another
/// address besides their own.
const SILENT: &str = r#"
links: [[a, b], [b, c]]
routing:
  protocol: command
  link-ipv4: true
  command: |
    via() { ip route add $1 via inet6 $3 dev $4 && ip route add $2 via $3 dev $4; }
    case $MESHBED_NODE in
      a) ip address add 192.0.2.1 dev lo; via 0.0.0.0/0 ::/0 fe80::2ff:fe00:1 eth1 ;;
      c) ip address add 192.0.2.3 dev lo; via 0.0.0.0/0 ::/0 fe80::2ff:fe00:2 eth1 ;;
      b) ip route add 192.0.2.1 via inet6 fe80::1ff:fe00:1 dev eth1
         ip route add 192.0.2.3 via inet6 fe80::3ff:fe00:1 dev eth2
         via 10.0.0.1 fd6d::1 fe80::1ff:fe00:1 eth1; via 10.0.0.3 fd6d::3 fe80::3ff:fe00:1 eth2 ;;
    esac
    exec sleep 600
"#;

/// A packet with 100 bytes behind its IP header, or behind its Ethernet header.
#[derive(Clone, Copy, Debug)]
enum Packet {
    /// From an address, to an address and a port.
    Udp(&'static str, &'static str, u16),
    /// The same, marked as network control.
    MarkedUdp(&'static str, &'static str, u16),
    /// From an address to an address, in this IP protocol.
    Ip(&'static str, &'static str, i32),
    /// A broadcast of b's out of a device, with this EtherType.
    Frame(&'static str, u16),
}

fn silent(more: &str) -> Run {
    Run::lab(&format!("{SILENT}{more}")).converged()
}

fn send(run: &Run, node: &str, packet: Packet) {
    let root = format!("/proc/{}/root", processes(run).last().unwrap());
    let namespace = File::open(format!("{root}/run/netns/{node}")).unwrap();
    let sending = std::thread::spawn(move || {
        setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
        send_here(packet)
    });
    sending.join().unwrap().unwrap_or_else(|error| panic!("{packet:?}: {error}"));
}

fn send_here(packet: Packet) -> io::Result<usize> {
    let (from, to, port, kind, protocol, length) = match packet {
        Udp(from, to, port) | MarkedUdp(from, to, port) => (from, to, port, Type::DGRAM, None, 92),
        Ip(from, to, protocol) => (from, to, 0, Type::RAW, Some(protocol.into()), 100),
        Frame(device, ethertype) => {
            let frame = [&[0xff; 6][..], &[2, 0, 2, 0, 0, 1], &ethertype.to_be_bytes(), &[0; 100]].concat();
            let address = packet_socket::address(if_nametoindex(device)?, ethertype);
            return packet_socket::open()?.send_to(&frame, &address);
        }
    };
    let [from, to] = [(from, 0), (to, port)].map(|(ip, port)| SocketAddr::new(ip.parse().unwrap(), port));
    let socket = Socket::new(Domain::for_address(to), kind, protocol)?;
    socket.bind_device(Some(b"eth1"))?;
    socket.set_broadcast(true)?;
    socket.bind(&from.into())?;
    if matches!(packet, MarkedUdp(..)) {
        socket.set_tos_v4(0xc0)?;
    }
    socket.send_to(&vec![0; length], &to.into())
}

/// What each node had sent at its last sample.
fn counts<const NODES: usize>(run: &Run) -> [u64; NODES] {
    let mut counts = [0; NODES];
    for event in
        run.read("out/events.jsonl").lines().filter_map(|line| serde_json::from_str::<Value>(line).ok())
    {
        if event["type"] == "daemon" {
            counts[event["node"].as_u64().unwrap() as usize] = event["control_bytes"].as_u64().unwrap();
        }
    }
    counts
}

#[test]
fn each_kind_of_control_packet_counts_once_and_no_data_does() {
    let _machine = shared_machine();
    let mut run = silent(
        "flows: [{from: a, to: c, rate: 1mbit}, {from: c, to: a, kind: tcp, family: ipv6}, {from: a, to: b, kind: ping}]",
    );
    for (from, to) in [
        ("10.0.0.1", "10.0.0.3"),
        ("fd6d::1", "fd6d::3"),
        ("10.0.0.1", "192.0.2.3"),
        ("192.0.2.1", "10.0.0.3"),
    ] {
        send(&run, "a", Udp(from, to, 7000));
    }
    run.until("a", "ping -c1 -W1 -s 3000 -6 c && ping -c1 -W1 -s 3000 fe80::2ff:fe00:1%eth1");
    run.until("a", "ping -c1 -W1 -I 10.0.0.1 -Q 0xc0 10.0.0.3 && ping -c1 -W1 ff02::1%eth1");
    let packets = [
        (Udp("::", "ff02::1:6", 7001), 140),
        (Udp("10.0.0.1", "224.0.0.9", 7002), 120),
        (Udp("0.0.0.0", "255.255.255.255", 7003), 120),
        (Udp("::", "fe80::2ff:fe00:1", 7004), 140),
        (Ip("0.0.0.0", "224.0.0.5", 89), 120),
        // b forwards the rest.
        (Ip("10.0.0.1", "10.0.0.3", 89), 120),
        (Ip("fd6d::1", "fd6d::3", 89), 140),
        (Udp("192.0.2.1", "192.0.2.3", 4784), 120),
        // These ports were learnt from the multicast.
        (Udp("10.0.0.1", "10.0.0.3", 7001), 120),
        (Udp("fd6d::1", "fd6d::3", 7002), 140),
    ];
    let mut total = 0;
    for (packet, bytes) in packets {
        send(&run, "a", packet);
        total += bytes;
        let counted = eventually("it was counted", || Some(counts(&run)).filter(|counts| counts[0] >= total));
        assert_eq!(counted, [total, 0, 0], "{packet:?}");
    }
    // A SYN to BGP's port, and the reset that answers it.
    run.sh("a", "! bash -c ': >/dev/tcp/fd6d::3/179'");
    run.event("flow", |event| {
        event["flow"] == 1 && event["total"]["received_bytes"].as_u64() > Some(1 << 20)
    });
    assert_eq!(run.interrupt().passed()["routing"]["control_bytes"], total + 80 + 60);
}

#[test]
fn the_figure_is_withheld_where_a_packet_may_be_control_or_data() {
    let _machine = shared_machine();
    let tunnel = "ip link add overlay up type vxlan id 1 remote 10.0.0.1 dstport 4789";
    for (packet, reason) in [
        (Frame("overlay", 0x88b5), "sent packets into overlay"),
        (Udp("192.0.2.3", "192.0.2.1", 7000), "addresses that are no node's"),
        (MarkedUdp("10.0.0.3", "10.0.0.1", 7000), "marked as network control"),
        (Udp("10.0.0.3", "239.1.1.1", 7000), "multicast that may be routed"),
        (Frame("eth1", 0x8847), "MPLS"),
    ] {
        let mut run = silent("");
        if matches!(packet, Frame("overlay", _)) {
            run.sh("b", tunnel);
        }
        send(&run, if matches!(packet, Frame(..)) { "b" } else { "c" }, packet);
        run.event("uncounted", |_| true);
        let finished = run.interrupt();
        assert_eq!(finished.output.matches(reason).count(), 1, "{}", finished.output);
        assert_eq!(finished.passed()["routing"]["control_bytes"], Value::Null);
    }
}

#[test]
fn a_bridge_counts_its_own_frames_and_not_those_that_it_passes_on() {
    let _machine = shared_machine();
    let mut run = silent("");
    let ports = "ip link set eth1 master br0 && ip link set eth2 master br0";
    run.sh("b", &format!("ip link add br0 up type bridge && {ports}"));
    run.until("a", "ping -c1 -W1 fe80::3ff:fe00:1%eth1");
    send(&run, "a", Udp("::", "ff02::1", 7000));
    send(&run, "b", Frame("br0", 0x88b5));
    eventually("both were counted", || (counts(&run) == [140, 2 * 100, 0]).then_some(()));
    assert_eq!(run.interrupt().passed()["routing"]["control_bytes"], 340);
}

#[test]
fn slow_babeld_counts_as_tshark_does_whether_it_is_a_command_or_not() {
    let _machine = shared_machine();
    let command = "exec babeld -I '' -S /run/$MESHBED_NODE.state -h 0.2 -r $MESHBED_INTERFACES";
    let command = format!(r#"{{protocol: command, command: "{command}"}}"#);
    for routing in ["{protocol: babeld, hello-interval: 200ms}", &command] {
        let run = captured(routing);
        run.until("a", "ping -c3 -i0.2 -W1 -6 b");
        // Stopped, it sends no more, so the capture and the count come to rest.
        run.sh(
            "a",
            "for pid in $(ip netns pids a); do ! grep -qx babeld /proc/$pid/comm || kill -STOP $pid; done",
        );
        let bytes = eventually("the count was that of the capture", || {
            let mut tshark = Command::new("tshark");
            tshark.args(["-n", "-T", "fields", "-e", "ipv6.plen", "-r"]).arg(run.path("a.pcap"));
            let lengths = text(&tshark.output().unwrap().stdout);
            let bytes: u64 = lengths.lines().map(|length| 40 + length.parse::<u64>().unwrap()).sum();
            (counts::<2>(&run)[0] == bytes).then_some(bytes)
        });
        assert!(bytes > 0);
    }
}

#[test]
fn a_recording_from_before_commands_were_counted_has_no_figure() {
    let _machine = shared_machine();
    let mut run = silent("");
    assert_eq!(run.interrupt().passed()["routing"]["control_bytes"], 0);
    let old = run.read("out/events.jsonl").replace(r#","counts_commands":true"#, "");
    let events = old.lines().map(|line| serde_json::from_str(line).unwrap());
    let mut state = meshbed_record::State::default();
    events.for_each(|event| state.apply(&event));
    assert_eq!(meshbed_record::Report::from(&state).routing.control_bytes, None);
}
