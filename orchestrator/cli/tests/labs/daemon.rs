//! `meshbed-node` alone, as on a router. The lab supplies only the wires.

use std::fs::{self, File};
use std::net::{Ipv6Addr, SocketAddrV6, UdpSocket};
use std::path::Path;
use std::time::Duration;

use nix::sched::{CloneFlags, setns};
use serde_json::json;

use crate::support::{Run, shared_machine, succeed, text, until};

/// Starts a daemon in the background, and keeps its process id in `NODE.pid`.
fn start(run: &Run, node: &str, arguments: &str) {
    run.sh(node, &format!("meshbed-node {arguments} >>{node}.log 2>&1 & echo $! >{node}.pid"));
    run.until(node, "meshbed-node --status");
}

/// Daemons on a and b, of which a has learnt b's prefixes.
fn pair() -> Run {
    let run = Run::lab("routing: none\nlinks: [[a, b]]");
    let config = "routing: {metric: hop, hop-cost: 10}\ninterfaces: ['eth*', 'late*']\nannounce: [10.0.0.2, 'fd00:b::/48']";
    fs::write(run.path("b.yaml"), config).unwrap();
    start(&run, "a", "--protocol babel --set routing.metric=hop --announce 10.0.0.1/32 eth1 late0");
    start(&run, "b", "--config b.yaml");
    run.until("a", "ping -4 -c1 -W1 b && ip -6 route get fd00:b::1");
    run
}

#[test]
fn it_reports_its_state_and_withdraws_its_routes_on_sigterm() {
    let _machine = shared_machine();
    let run = pair();
    let status = run.json("a", "meshbed-node --status");
    assert_eq!(
        [&status["format"], &status["neighbours"][0]["cost"], &status["routes"][0]["metric"]],
        [1, 10, 10]
    );
    assert_eq!(
        (&status["routes"][1]["prefix"], &status["routes"][1]["selected"]),
        (&json!("fd00:b::/48"), &json!(true))
    );
    assert!(status["counters"]["packets_received"].as_u64() > Some(0));

    run.sh("a", "ip route add 10.0.0.2 dev eth1 metric 5 && kill $(cat a.pid)");
    run.until("a", "! kill -0 $(cat a.pid)");
    assert_eq!(
        run.sh("a", "ip route; ip -6 route show proto babel").trim(),
        "10.0.0.2 dev eth1 scope link metric 5"
    );
    run.until("b", "! ip route get 10.0.0.1");
    assert_eq!(run.json("b", "meshbed-node --status")["neighbours"][0]["txcost"], json!(null));
}

#[test]
fn slow_it_follows_interfaces_and_their_addresses() {
    let _machine = shared_machine();
    let run = pair();
    for _again in 0..2 {
        run.sh("a", "ip link set eth1 down && ip link add late0 up type veth peer late1 netns b");
        run.sh("b", "ip link set late1 up");
        run.until("a", "ip route get 10.0.0.2 | grep 'via inet6 .* late0' && ping -4 -c1 -W1 b");
        run.sh("b", "ip address add 192.0.2.2/32 dev late1");
        run.until("a", "ip route get 10.0.0.2 | grep 'via 192.0.2.2' && ping -4 -c1 -W1 b");
        run.sh("a", "ip link delete late0 && ip link set eth1 up");
        run.until("a", "ip route get 10.0.0.2 | grep eth1 && ping -4 -c1 -W1 b");
    }
}

#[test]
fn a_restart_clears_the_routes_that_a_kill_left() {
    let _machine = shared_machine();
    let run = pair();
    let second = run.exec("a", "meshbed-node eth1");
    assert!(second.status.code() == Some(3) && text(&second.stderr).contains("another routing daemon"));

    run.sh("a", "kill -9 $(cat a.pid)");
    run.until("a", "! kill -0 $(cat a.pid) && ip route get 10.0.0.2");
    // More than one batch, of every kind, beside one that is another Babel daemon's.
    let routes =
        "for n in $(seq 100); do echo route add unreachable fd00:c::$n proto babel metric 4242; done";
    run.sh("a", &format!("{routes} | ip -batch - && ip route add 10.9.0.0/16 dev eth1 proto babel"));
    start(&run, "a", "late0");
    let left = run.sh("a", "ip route show proto babel; ip -6 route show proto babel");
    assert_eq!(left.trim(), "10.9.0.0/16 dev eth1 scope link");
}

#[test]
fn it_keeps_only_the_capability_to_change_routes() {
    let _machine = shared_machine();
    let run = Run::lab("routing: {protocol: olsrv2}\nnodes: {a: {routing: none}, b: {}}\nlinks: [[a, b]]");
    let wanted = "+net_admin,+net_bind_service";
    let user = format!("setpriv --reuid 65534 --inh-caps {wanted} --ambient-caps {wanted}");
    // The build folder may be closed to other users.
    run.sh("a", "install $(command -v meshbed-node) meshbed-node");
    for (wrapper, emptied) in [("", "CapInh CapAmb CapBnd"), (user.as_str(), "CapInh CapAmb")] {
        let daemon = "./meshbed-node --protocol olsrv2 --socket a.sock --announce 10.0.0.1 eth1";
        run.sh("a", &format!("{wrapper} {daemon} >>a.log 2>&1 & echo $! >a.pid"));
        run.until("a", "ip route get 10.0.0.2");
        let status = run.sh("a", "cat /proc/$(cat a.pid)/task/*/status");
        let holds = |key: &str, value: u64| {
            let values = status.lines().filter_map(|line| line.strip_prefix(key)?.strip_prefix(":\t"));
            let mut values: Vec<_> = values.map(|text| u64::from_str_radix(text, 16).unwrap()).collect();
            values.dedup();
            assert_eq!(values, [value], "{key} under `{wrapper}`");
        };
        emptied.split(' ').for_each(|key| holds(key, 0));
        ["CapPrm", "CapEff"].into_iter().for_each(|key| holds(key, 1 << 12));
        holds("NoNewPrivs", 1);
        run.sh("a", "kill $(cat a.pid)");
        run.until("a", "! kill -0 $(cat a.pid) && ! ip route get 10.0.0.2 && ! test -e a.sock");
    }
}

/// Each protocol's name, its number in the kernel's table, its port and the last two words of its group.
const PROTOCOLS: [(&str, u8, u16, u16, u16); 3] =
    [("babel", 42, 6696, 1, 6), ("olsrv2", 100, 269, 0, 0x6d), ("hsls", 101, 6698, 0, 0x114)];

/// The hello of a neighbour that promises the next one in a minute or more.
fn invented_hello(protocol: &str, address: Ipv6Addr) -> Vec<u8> {
    match protocol {
        // With an IHU for whoever hears it.
        "babel" => vec![42, 2, 0, 16, 4, 6, 0, 0, 0, 1, 0xff, 0, 5, 6, 0, 0, 1, 0, 0xff, 0],
        "olsrv2" => [&[0, 0, 0x8f, 0, 26, 0xfd], &address.octets()[1..], &[0, 4, 1, 0x10, 1, 0x90]].concat(),
        _ => vec![1, 0, 0x10, 0x0f],
    }
}

/// Sends invented and damaged hellos from a node's interface until `done`, or for two minutes at most.
fn flood(namespace: &File, interface: u32, done: impl Fn() -> bool) {
    setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
    for number in (1..30_000_u32).take_while(|_| !done()) {
        let source = Ipv6Addr::from_bits(0xfe80 << 112 | 1 << 60 | u128::from(number));
        for (protocol, _, port, high, low) in PROTOCOLS {
            let socket = UdpSocket::bind(SocketAddrV6::new(source, port, 0, interface)).unwrap();
            let group =
                SocketAddrV6::new(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, high, low), port, 0, interface);
            let mut packet = invented_hello(protocol, source);
            if number % 3 == 0 {
                let (noise, length) = (number.wrapping_mul(0x9e37_79b9), packet.len());
                packet[noise as usize % length] = (noise >> 24) as u8;
                packet.truncate(1 + (noise >> 8) as usize % length);
            }
            // The daemons' own packets may have filled the queue.
            socket.send_to(&packet, group).ok();
        }
        std::thread::sleep(Duration::from_millis(4));
    }
}

#[test]
fn slow_every_protocol_routes_and_takes_a_newcomer_under_a_flood_of_invented_neighbours() {
    let _machine = shared_machine();
    let run = Run::lab("routing: none\nnodes: [a, b, c, hub]\nlinks: [[a, hub], [b, hub], [c, hub]]");
    let bridge = "ip link add br0 index 99 up type bridge mcast_snooping 0
        for n in 1 2 3; do ip link set eth$n master br0; done
        echo 1 >/proc/sys/net/ipv6/ip_nonlocal_bind
        sleep 600 >/dev/null 2>&1 & readlink /proc/self/ns/net";
    let hub = run.sh("hub", bridge);
    let processes = fs::read_dir("/proc").unwrap().map(|entry| entry.unwrap().path().join("ns/net"));
    let hub = processes.filter(|path| path.read_link().is_ok_and(|link| link == Path::new(hub.trim())));
    let hub = hub.filter_map(|path| File::open(path).ok()).next().unwrap();

    let join = |node: &str, number: u8| {
        for (protocol, ..) in PROTOCOLS {
            let flags =
                format!("--protocol {protocol} --socket {node}.{protocol} --announce 10.0.0.{number}");
            let daemon = format!("meshbed-node {flags} --set routing.hello-interval=1s eth1");
            run.sh(node, &format!("{daemon} >>{node}.log 2>&1 &"));
        }
    };
    let reach = |node: &str, number: u8| {
        for (_, owner, ..) in PROTOCOLS {
            run.until(node, &format!("ip route show 10.0.0.{number} proto {owner} | grep -q via"));
        }
    };
    let status = |protocol: &str| run.json("a", &format!("meshbed-node --status --socket a.{protocol}"));
    join("a", 1);
    join("b", 2);
    reach("a", 2);
    reach("b", 1);
    run.sh("a", "ip -4 monitor route >changes 2>&1 &");

    std::thread::scope(|scope| {
        let checks = scope.spawn(|| {
            for (protocol, ..) in PROTOCOLS {
                until("the tables were full", || {
                    status(protocol)["counters"]["packets_received"].as_u64() > Some(1000)
                });
            }
            join("c", 3);
            reach("a", 3);
            reach("c", 1);
        });
        scope.spawn(move || {
            flood(&hub, 99, || checks.is_finished());
            checks.join().unwrap();
        });
    });
    for (protocol, ..) in PROTOCOLS {
        let status = status(protocol);
        let neighbours = status["neighbours"].as_array().unwrap().len();
        // Of more than 600 that were invented.
        assert!((2..300).contains(&neighbours), "{protocol} has {neighbours} neighbours");
        assert!(status["counters"]["packets_rejected"].as_u64() > Some(100), "{protocol}");
    }
    let changes = run.read("changes");
    let lost = changes.lines().any(|line| line.contains("10.0.0.2 ") && !line.starts_with("10.0.0.2 via"));
    assert!(changes.contains("10.0.0.3 ") && !lost, "{changes}");
}

#[test]
fn it_names_what_keeps_it_from_starting() {
    let _machine = shared_machine();
    let run = Run::lab("routing: none\nnodes: [a]");
    for (command, code, cause) in [
        ("meshbed-node", 2, "at least one interface"),
        ("meshbed-node --protocol bable eth1", 2, "did you mean `babel`?"),
        ("meshbed-node --announce 10.0.0.1/8 eth1", 2, "10.0.0.0/8 or 10.0.0.1?"),
        ("setpriv --bounding-set=-all meshbed-node eth1", 3, "CAP_NET_ADMIN"),
        ("meshbed-node --status", 3, "no daemon answers"),
    ] {
        let output = run.exec("a", command);
        assert!(
            output.status.code() == Some(code) && text(&output.stderr).contains(cause),
            "{command}: {output:?}"
        );
    }
}

#[test]
fn in_a_large_lab_it_hears_of_its_interfaces_from_the_lab() {
    let _machine = shared_machine();
    let idle: String = (0..255).map(|number| format!("  idle{number}: {{routing: none}}\n")).collect();
    // Missed hellos would take longer to move a route than the test waits.
    let links = "routing: {protocol: babel, hello-interval: 100s}\nlinks: [[a, b], [b, c], [a, c]]";
    let mut run = Run::lab(&format!("{links}\nnodes:\n  a:\n  b:\n  c:\n{idle}")).converged();
    // The fourth column is each socket's groups.
    assert_eq!(
        run.sh("a", "tail -n+2 /proc/net/netlink | tr -s ' ' | cut -d' ' -f4 | sort -u"),
        "00000000\n"
    );
    run.until("a", "meshbed-node --status | grep -q eth2");
    run.sh("a", "ip link set eth2 down");
    run.until("a", "! meshbed-node --status | grep -q eth2");
    run.sh("a", "ip link set eth2 up");
    run.until("a", "meshbed-node --status | grep -q eth2");
    succeed(&mut run.about("link a c --state down"));
    run.until("a", "ip route get 10.0.0.3 | grep eth1 && ping -c1 -W1 c");
    run.interrupt().passed();
}
