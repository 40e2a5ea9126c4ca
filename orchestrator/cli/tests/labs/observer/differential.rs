//! The observer against the kernel, after each of many random changes.
//!
//! The router `r` has a wire to `a`, two to `b` and one to `c`. Those send everything to `r` by their first wire.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::net::{IpAddr, UdpSocket};
use std::process::Command;
use std::time::{Duration, Instant};

use nix::sched::{CloneFlags, setns};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use serde_json::Value;

use crate::cleanup::processes;
use crate::support::api::{Api, live};
use crate::support::{Run, guest, shared_machine, succeed, text, until, whole_machine};

const NODES: [&str; 4] = ["r", "a", "b", "c"];
const R: usize = 0;
/// The node at the far end of each link, the number of its interface there, and the link by which it answers.
const LINKS: [(usize, u8, usize); 4] = [(1, 1, 0), (2, 1, 1), (2, 2, 1), (3, 1, 3)];
const PAIRS: [(usize, usize); 5] = [(R, 2), (R, 3), (1, 2), (1, 3), (3, 2)];
const PORT: u16 = 9000;

fn address(node: usize, version: u8) -> IpAddr {
    if version == 4 { format!("10.0.0.{}", node + 1) } else { format!("fd6d::{}", node + 1) }.parse().unwrap()
}

/// A next hop of `r`, as `ip` takes it for a route of this IP version.
fn via(link: usize, version: u8) -> String {
    let ((node, port, _), family) = (LINKS[link], if version == 4 { "inet6" } else { "" });
    format!("via {family} fe80::{}ff:fe00:{port} dev eth{}", node + 1, link + 1)
}

/// A script that changes something in `r`. The kernel may refuse it.
fn random_change(rng: &mut Pcg32) -> String {
    let version = *[4, 6].choose(rng).unwrap();
    let (link, other, id) =
        (rng.random_range(0..4), rng.random_range(0..4), rng.random_range(1..5) + 10 * version);
    let node = |rng: &mut Pcg32| address(rng.random_range(0..4), version);
    let (to, from) = (address(rng.random_range(2..4), version), node(rng));
    let wide = if version == 4 { ["10.0.0.0/30", "10.0.0.0/24"] } else { ["fd6d::/126", "::/0"] };
    let prefix = [&to.to_string(), &to.to_string(), wide[0], wide[1]].choose(rng).unwrap().to_string();
    let table = *["main", "main", "main", "100", "1000"].choose(rng).unwrap();
    let verb = *["add", "replace", "replace", "append", "prepend", "del"].choose(rng).unwrap();
    let source = if version == 6 && rng.random_bool(0.2) { format!("from {from}") } else { String::new() };
    let (metric, change) = (10 * rng.random_range(1..4), rng.random_range(0..20));
    // A dump hides an IPv6 route that was added between two next hops of one metric.
    let metric = if version == 6 && change >= 7 { metric + 5 } else { metric };
    let key = format!("{prefix} {source} table {table} metric {metric}");
    let (ip, priority) = (format!("ip -{version}"), rng.random_range(1..6) * 10);
    match change {
        0..4 => format!("{ip} route {verb} {key} {}", via(link, version)),
        4..7 => {
            format!("{ip} route {verb} {key} nexthop {} nexthop {}", via(link, version), via(other, version))
        }
        7..9 => format!(
            "{ip} route {verb} {} {key}",
            ["blackhole", "unreachable", "prohibit", "throw"].choose(rng).unwrap()
        ),
        9..11 => {
            let object = [via(link, 6), via(link, 6), "blackhole".into()].choose(rng).unwrap().clone();
            format!("ip -6 nexthop replace id {id} {object}; {ip} route {verb} {key} nhid {id}")
        }
        11 => format!(
            "ip -6 nexthop replace id 1 {}; ip -6 nexthop replace id 2 {}; ip nexthop replace id 3 group 1/2; {ip} route {verb} {key} nhid 3",
            via(link, 6),
            via(other, 6)
        ),
        12 => format!("ip nexthop del id {}", [1, 2, 3, id].choose(rng).unwrap()),
        13..17 => {
            let iif = ["lo", "eth1", "eth2", "eth4"].choose(rng).unwrap();
            let selectors = [
                format!("from {from}"),
                format!("to {prefix}"),
                format!("iif {iif}"),
                format!("iif {iif} from {from}"),
                "from all".into(),
            ];
            let lookup = format!("lookup {table}");
            let suppress = format!("{lookup} suppress_prefixlength {}", if version == 4 { 30 } else { 126 });
            let actions = [&lookup, &lookup, "lookup 100", &suppress, "prohibit", "goto 40", "nop"];
            let not = if rng.random_bool(0.2) { "not" } else { "" };
            format!(
                "{ip} rule add {not} {} pref {priority} {}",
                selectors.choose(rng).unwrap(),
                actions.choose(rng).unwrap()
            )
        }
        17 => format!("{ip} rule del pref {priority}"),
        18 => format!("ip link set eth{0} down; ip link set eth{0} up", link + 1),
        _ => format!(
            "echo {} > /proc/sys/net/ipv{version}/conf/eth{}/ignore_routes_with_linkdown",
            rng.random_range(0..2),
            link + 1
        ),
    }
}

/// The links that `r` gives packets, by their source, their destination, and the link that they came by.
type Answers = BTreeMap<(IpAddr, IpAddr, Option<usize>), BTreeSet<usize>>;

struct Bench {
    run: Run,
    api: Api,
    is_up: [bool; 4],
    /// By node and IP version.
    sockets: BTreeMap<(usize, u8), Vec<UdpSocket>>,
    step: u32,
}

impl Bench {
    fn new() -> Self {
        let run = live("routing: none\nnodes: [r, a, b, c]\nlinks: [[r, a], [r, b], [r, b], [r, c]]");
        for (link, node) in [(1, "a"), (2, "b"), (4, "c")] {
            let gateway = format!("fe80::1ff:fe00:{link} dev eth1");
            run.sh(
                node,
                &format!(
                    "ip -4 route add default via inet6 {gateway} && ip -6 route add default via {gateway}"
                ),
            );
        }
        // Each port is a flow of its own, so that every next hop gets some.
        run.sh("r", "for v in 4 6; do echo 1 > /proc/sys/net/ipv$v/fib_multipath_hash_policy; done");
        let folder = format!("/proc/{}/root/run/netns", processes(&run)[2]);
        let open = || {
            let mut sockets = BTreeMap::new();
            for (node, name) in NODES.iter().enumerate() {
                setns(File::open(format!("{folder}/{name}")).unwrap(), CloneFlags::CLONE_NEWNET).unwrap();
                for version in [4, 6] {
                    let bound = (0..8).map(|n| UdpSocket::bind((address(node, version), PORT + n)).unwrap());
                    sockets.insert(
                        (node, version),
                        bound.inspect(|one| one.set_nonblocking(true).unwrap()).collect(),
                    );
                }
            }
            sockets
        };
        let sockets = std::thread::scope(|scope| scope.spawn(open).join().unwrap());
        Self { api: Api::of(&run), run, is_up: [true; 4], sockets, step: 0 }
    }

    fn set_carrier(&mut self, link: usize, is_up: bool) {
        let (node, state) = (LINKS[link].0, if is_up { "up" } else { "down" });
        assert_eq!(self.api.act(&format!("{{link: [r, {}], state: {state}}}", NODES[node])).0, 204);
        (0..4).filter(|&link| LINKS[link].0 == node).for_each(|link| self.is_up[link] = is_up);
    }

    fn reset(&mut self) {
        for link in 0..4 {
            if !self.is_up[link] {
                self.set_carrier(link, true);
            }
        }
        let mut script = "ip nexthop flush; for f in /proc/sys/net/ipv?/conf/eth?/ignore_routes_with_linkdown; do echo 0 > $f; done\n".to_owned();
        for version in [4, 6] {
            let mut lines = vec!["route flush proto boot table all".to_owned()];
            lines.extend((1..6).map(|n| format!("rule flush pref {}", 10 * n)));
            for (link, node) in [(1, 2), (3, 3)] {
                lines.push(format!("route add {} metric 20 {}", address(node, version), via(link, version)));
            }
            script += &format!("echo '{}' | ip -{version} -force -batch -\n", lines.join("\n"));
        }
        self.run.exec("r", &script);
    }

    /// RTM_GETROUTE, for so many flows of each pair.
    fn ask_the_kernel(&self, flows: u16) -> Answers {
        let mut batch = String::new();
        for ((from, to), version) in PAIRS.into_iter().flat_map(|pair| [(pair, 4), (pair, 6)]) {
            let packet = format!("route get {} from {}", address(to, version), address(from, version));
            for ingress in ["", "iif eth1", "iif eth2", "iif eth4"]
                .into_iter()
                .filter(|iif| from == R || !iif.is_empty())
            {
                batch.extend((0..flows).map(|flow| {
                    format!("{packet} {ingress} ipproto udp sport {} dport 9\n", 1000 + 7 * flow)
                }));
            }
        }
        fs::write(self.run.path("batch"), batch).unwrap();
        let mut answers = Answers::new();
        let output = self.run.exec("r", "ip -oneline -force -batch batch");
        for line in text(&output.stdout).lines() {
            let words: Vec<_> = line.split_whitespace().collect();
            let after = |word| words.iter().position(|&one| one == word).map(|at| words[at + 1]);
            let link = |word| Some(after(word)?.strip_prefix("eth")?.parse::<usize>().unwrap() - 1);
            if let (Ok(to), Some(out)) = (words[0].parse(), link("dev")) {
                answers
                    .entry((after("from").unwrap().parse().unwrap(), to, link("iif")))
                    .or_default()
                    .insert(out);
            }
        }
        answers
    }

    /// Whether every packet arrives by the kernel's answers, and the links that any is sent over.
    fn follow(&self, answers: &Answers, (from, to): (usize, usize), version: u8) -> (bool, BTreeSet<usize>) {
        let first = LINKS.iter().position(|&(node, ..)| node == from);
        let (mut arrives, mut links) = (true, BTreeSet::from_iter(first));
        // Each entry is a packet at `r`: all the links by which it has come there.
        let mut waiting = vec![vec![first]];
        while let Some(history) = waiting.pop() {
            let ingress = history[history.len() - 1];
            let next = answers.get(&(address(from, version), address(to, version), ingress));
            let next = next.filter(|_| ingress.is_none_or(|link| self.is_up[link]));
            arrives &= next.is_some();
            for &link in next.into_iter().flatten() {
                let (node, _, back) = LINKS[link];
                links.insert(link);
                if !self.is_up[link] || (version == 4 && node == from) {
                    arrives = false;
                } else if node != to {
                    links.insert(back);
                    arrives &= !history.contains(&Some(back));
                    waiting.extend(
                        (!history.contains(&Some(back))).then(|| [&history[..], &[Some(back)]].concat()),
                    );
                }
            }
        }
        (arrives, links)
    }

    /// The first pair about which the observer and these answers differ.
    fn disagreement(&self, answers: &Answers) -> Option<String> {
        PAIRS.into_iter().find_map(|(from, to)| {
            let paths = self.api.json(&format!("path?from={}&to={}", NODES[from], NODES[to]));
            [4, 6].into_iter().find_map(|version| {
                let (path, kernel) =
                    (&paths[format!("ipv{version}")], self.follow(answers, (from, to), version));
                let links =
                    ["links", "other_links"].into_iter().filter_map(|key| path[key].as_array()).flatten();
                let observed = (
                    path["outcome"] == "delivered",
                    links.map(|link: &Value| link.as_u64().unwrap() as usize).collect(),
                );
                (observed != kernel)
                    .then(|| format!("IPv{version}: the kernel says {kernel:?}, and the observer {path}"))
            })
        })
    }

    /// Waits until the observer says what the kernel does.
    fn compare(&self, history: &[String]) -> Answers {
        let (began, mut flows) = (Instant::now(), 12);
        loop {
            let answers = self.ask_the_kernel(flows);
            let Some(difference) = self.disagreement(&answers) else { return answers };
            if began.elapsed() > Duration::from_secs(if guest::is_inside() { 120 } else { 20 }) {
                let tables = self.run.sh("r", "for v in 4 6; do ip -$v rule; ip -$v route show table all | grep -v 'table local'; done; ip nexthop");
                panic!("{difference}\nafter:\n{}\nwith:\n{tables}", history.join("\n"));
            }
            flows = (2 * flows).min(200);
        }
    }

    /// Real packets of every flow arrive where the routes deliver them, and none where no route does.
    fn send_packets(&mut self, answers: &Answers) {
        self.step += 1;
        let all: Vec<_> = PAIRS.into_iter().flat_map(|pair| [(pair, 4), (pair, 6)]).collect();
        let mut arrived = BTreeSet::new();
        until("every flow of every delivered pair had arrived", || {
            for &((from, to), version) in &all {
                for socket in &self.sockets[&(from, version)] {
                    socket.send_to(&self.step.to_be_bytes(), (address(to, version), PORT)).ok();
                }
            }
            for (&(to, _), sockets) in &self.sockets {
                let mut step = [0; 4];
                while let Ok((_, sender)) = sockets[0].recv_from(&mut step) {
                    arrived.extend((step == self.step.to_be_bytes()).then_some((sender, to)));
                }
            }
            all.iter().all(|&((from, to), version)| {
                let (arrives, links) = self.follow(answers, (from, to), version);
                let count = arrived
                    .iter()
                    .filter(|(sender, at)| (sender.ip(), *at) == (address(from, version), to))
                    .count();
                let could_arrive = links.iter().any(|&link| LINKS[link].0 == to && self.is_up[link]);
                assert!(could_arrive || count == 0, "{count} flows of IPv{version} got from {from} to {to}");
                !arrives || count == 8
            })
        });
    }
}

fn agrees_with_the_kernel(seeds: std::ops::Range<u64>) {
    let mut bench = Bench::new();
    for seed in seeds {
        let (mut rng, mut history) = (Pcg32::seed_from_u64(seed), vec![format!("# seed {seed}")]);
        bench.reset();
        for _ in 0..8 {
            if rng.random_bool(0.15) {
                let link = rng.random_range(0..4);
                history.push(format!("# the carrier of eth{} changes", link + 1));
                bench.set_carrier(link, !bench.is_up[link]);
            } else {
                // A dump does not show what that setting does to routes whose carrier has already gone.
                let is_fair = |change: &String| !change.contains("linkdown") || bench.is_up == [true; 4];
                history.extend(std::iter::repeat_with(|| random_change(&mut rng)).find(is_fair));
                bench.run.exec("r", &history[history.len() - 1]);
            }
            let answers = bench.compare(&history);
            bench.send_packets(&answers);
        }
    }
    println!("no disagreement after any of {} changes", bench.step);
    bench.run.interrupt().passed();
}

#[test]
fn slow_the_observer_agrees_with_the_kernel() {
    let _machine = shared_machine();
    agrees_with_the_kernel(0..12);
}

#[test]
#[ignore = "a benchmark"]
fn the_observer_agrees_with_the_kernel_in_hundreds_of_sequences() {
    agrees_with_the_kernel(25..325);
}

#[test]
#[ignore = "a benchmark"]
fn alone_the_observer_agrees_with_the_guest_s_kernel() {
    let _machine = whole_machine();
    if guest::is_inside() {
        // The dashboard listens there.
        succeed(Command::new("ip").args(["link", "set", "lo", "up"]));
        agrees_with_the_kernel(0..10);
    } else {
        guest::test(&["--ignored", "agrees_with_the_guest_s_kernel"], 1);
    }
}
