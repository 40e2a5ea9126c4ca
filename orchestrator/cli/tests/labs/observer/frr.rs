//! The observer against ping, on routes that FRR's OSPF installs through nexthop groups.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::observer_s_warnings;
use crate::support::api::{Api, live};
use crate::support::{Run, eventually, shared_machine, until};

const FRR: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/frr/ospf.sh");
/// In a ring of an even size, each node has two equal paths to the one opposite.
const NODES: usize = 6;

/// A source, a destination and an IP version. Nodes are numbered from 1.
type Pair = (usize, usize, u8);
/// For each pair, how many next hops the source has.
type NextHops = BTreeMap<Pair, usize>;

fn all_pairs() -> impl Iterator<Item = Pair> {
    let ends = (1..=NODES).flat_map(|from| (1..=NODES).map(move |to| (from, to)));
    ends.filter(|(from, to)| from != to).flat_map(|(from, to)| [(from, to, 4), (from, to, 6)])
}

/// The pairs for which the observer says that an echo and its reply both arrive.
fn observed(api: &Api) -> BTreeSet<Pair> {
    let delivered: BTreeSet<_> = all_pairs()
        .filter(|(from, to, version)| {
            api.json(&format!("path?from=n{from}&to=n{to}"))[format!("ipv{version}")]["outcome"]
                == "delivered"
        })
        .collect();
    delivered
        .iter()
        .copied()
        .filter(|&(from, to, version)| delivered.contains(&(to, from, version)))
        .collect()
}

/// The pairs for which they do, between the nodes' own addresses.
fn pinged(run: &Run) -> BTreeSet<Pair> {
    let pings = all_pairs().map(|(from, to, version)| {
        let prefix = if version == 4 { "10.0.0." } else { "fd6d::" };
        let ping =
            format!("ip netns exec n{from} ping -n -c1 -W2 -I {prefix}{from} {prefix}{to} >/dev/null 2>&1");
        format!("({ping} && echo '[{from}, {to}, {version}]') &\n")
    });
    let answers = run.sh("n1", &(pings.collect::<String>() + "wait"));
    answers.lines().map(|pair| serde_json::from_str(pair).unwrap()).collect()
}

/// Those that the kernels have from OSPF.
fn next_hops(run: &Run) -> NextHops {
    let mut found = NextHops::new();
    let script = format!("for n in $(seq {NODES}); do ip -n n$n -j -4 route; ip -n n$n -j -6 route; done");
    for (table, line) in run.sh("n1", &script).lines().enumerate() {
        let routes: Vec<Value> = serde_json::from_str(line).unwrap();
        for route in routes.iter().filter(|route| route["protocol"] == "ospf") {
            let to = route["dst"].as_str().unwrap().rsplit(['.', ':']).next().unwrap().parse().unwrap();
            let pair = (table / 2 + 1, to, [4, 6][table % 2]);
            found.insert(pair, route["nexthops"].as_array().map_or(1, Vec::len));
        }
    }
    found
}

/// Those of shortest paths, when the links from each of `broken` to the next node are out of use.
fn shortest_next_hops(broken: &[usize]) -> NextHops {
    let clockwise = |from: usize, to: usize| {
        let hops = (to + NODES - from) % NODES;
        (0..hops).all(|hop| !broken.contains(&((from + hop - 1) % NODES + 1))).then_some(hops)
    };
    let routes = all_pairs().filter_map(|pair @ (from, to, _)| {
        let ways = [clockwise(from, to), clockwise(to, from)];
        let least = ways.into_iter().flatten().min()?;
        Some((pair, ways.into_iter().filter(|&hops| hops == Some(least)).count()))
    });
    routes.collect()
}

/// Waits until the kernels' routes are `settled`, and ping and the observer both find just these pairs `reachable`.
#[track_caller]
fn assert_agreement(run: &Run, reachable: &BTreeSet<Pair>, settled: impl Fn(&NextHops) -> bool) {
    let (api, pairs) = (Api::of(run), reachable.len() / 2);
    // On a busy host an adjacency can lapse, or an echo be late, so all must hold in one round.
    eventually("routes, ping and the observer agreed", || {
        let routes = Some(next_hops(run)).filter(&settled)?;
        let (pinged, observed, now) = (pinged(run), observed(&api), api.json("state")["reachability"].take());
        let is_converged = now["pairs"] == pairs && now["delivered"] == pairs && now["loops"] == 0;
        let agree = pinged == *reachable && observed == *reachable && is_converged;
        if !agree {
            println!(
                "ping differs in {:?}, the observer in {:?}: {now}",
                &pinged ^ reachable,
                &observed ^ reachable
            );
        }
        (agree && next_hops(run) == routes).then_some(())
    });
}

/// The same, once OSPF has found every shortest path. The numbers are of ordered pairs of nodes.
#[track_caller]
fn assert_agreement_on_shortest_paths(run: &Run, broken: &[usize], reachable: usize, multipath: usize) {
    let shortest = shortest_next_hops(broken);
    assert_eq!([shortest.len(), multipath_pairs(&shortest).len()], [2 * reachable, 2 * multipath]);
    assert_agreement(run, &shortest.keys().copied().collect(), |routes| *routes == shortest);
}

fn multipath_pairs(routes: &NextHops) -> BTreeSet<Pair> {
    routes.iter().filter(|&(_, &hops)| hops > 1).map(|(&pair, _)| pair).collect()
}

/// Signals every ospfd and ospf6d of the lab, whose processes are all that a node sees.
fn signal_ospf(run: &Run, signal: &str) {
    let pids = "$(grep -slx 'ospf6*d' /proc/[0-9]*/comm | cut -d/ -f3)";
    run.sh("n1", &format!("kill -{signal} {pids}"));
}

#[test]
fn slow_the_observer_and_ping_agree_on_frr_s_ospf_through_a_cut_and_a_carrier_loss() {
    let _machine = shared_machine();
    let mut run = live(&format!(
        "generate: {{ring: {NODES}}}\nrouting: {{protocol: command, link-ipv4: true, command: \"exec sh '{FRR}'\"}}"
    ));
    let api = Api::of(&run);
    let set =
        |link: &str, state: &str| assert!(api.act(&format!("{{link: {link}, state: {state}}}")).0 < 300);

    assert_agreement_on_shortest_paths(&run, &[], 30, NODES);

    // While OSPF stands still, a cut stays a black hole.
    let whole = shortest_next_hops(&[]);
    until("OSPF was stopped with all its routes in place", || {
        signal_ospf(&run, "CONT");
        signal_ospf(&run, "STOP");
        next_hops(&run) == whole
    });
    set("[n1, n2]", "cut");
    until("ping and the observer agreed on the black hole", || {
        let (pinged, observed) = (pinged(&run), observed(&api));
        // With one next hop of two dead, the observer fails the pair, and an echo arrives or not by its hash.
        observed.len() == 2 * 18 && &pinged - &multipath_pairs(&whole) == observed
    });
    signal_ospf(&run, "CONT");
    assert_agreement_on_shortest_paths(&run, &[1], 30, 0);
    set("[n1, n2]", "up");
    assert_agreement_on_shortest_paths(&run, &[], 30, NODES);

    set("[n4, n5]", "down");
    assert_agreement_on_shortest_paths(&run, &[4], 30, 0);
    // Two islands of three.
    set("[n1, n2]", "cut");
    assert_agreement_on_shortest_paths(&run, &[1, 4], 12, 0);
    set("[n1, n2]", "up");
    set("[n4, n5]", "up");
    // The kernel takes a next hop that loses its carrier out of its groups, and FRR 8.4 may not put it back.
    assert_agreement(&run, &all_pairs().collect(), |routes| {
        whole.iter().all(|(pair, hops)| [4, 5].contains(&pair.0) || routes.get(pair) == Some(hops))
    });

    let report = run.interrupt().passed();
    assert_eq!(observer_s_warnings(&report), [""; 0]);
    // No adjacency forms without a hello from each end: 68 bytes in OSPFv2, and 80 in OSPFv3.
    assert!(report["routing"]["control_bytes"].as_u64() > Some(2 * NODES as u64 * (68 + 80)), "{report}");
}
