//! The observer and the judge, on routing tables that the tests write.
#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::cell::RefCell;
use std::io;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use ipnet::IpNet;
use meshbed_model::Plan;
use meshbed_record::{Ending, Event, Family, Kind, Reachability, Recorder, Report, RouteEntry, State, Step};

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;

/// The triangle a, b, c.
struct Run {
    plan: Plan,
    recorder: Recorder,
    lines: Rc<RefCell<Vec<String>>>,
}

impl Run {
    fn new(rest: &str) -> Self {
        let plan =
            Plan::parse(&format!("links: [[a, b], [b, c], [c, a]]\n{rest}"), Path::new("t"), &[]).unwrap();
        let lines = Rc::new(RefCell::new(Vec::new()));
        let copy = Rc::clone(&lines);
        let sink = Box::new(move |event: &Event, _: &State| {
            copy.borrow_mut().push(serde_json::to_string(event).unwrap())
        });
        let recorder =
            Recorder::start(plan.clone().into(), "test", Duration::ZERO, Box::new(io::sink()), vec![sink]);
        Self { plan, recorder, lines }
    }

    fn entry(&self, from: usize, prefix: IpNet, via: Option<usize>) -> RouteEntry {
        let link = via.map(|via| self.plan.links.iter().position(|link| link.joins([from, via])).unwrap());
        RouteEntry { prefix, priority: 1, link }
    }

    fn prefixes(&self, node: usize) -> [IpNet; 2] {
        [IpNet::V4(self.plan.nodes[node].ipv4.into()), IpNet::V6(self.plan.nodes[node].ipv6.into())]
    }

    fn route(&mut self, from: usize, to: usize, via: usize) {
        for prefix in self.prefixes(to) {
            self.recorder.route_added(from, self.entry(from, prefix, Some(via)));
        }
    }

    fn route_directly(&mut self) {
        for (from, to) in [(A, B), (A, C), (B, A), (B, C), (C, A), (C, B)] {
            self.route(from, to, to);
        }
    }

    fn at(&mut self, seconds: u64) -> Reachability {
        self.recorder.commit_routes(Duration::from_secs(seconds));
        self.recorder.advance(Duration::from_secs(seconds));
        self.recorder.state().reachability.unwrap()
    }

    fn report(&mut self) -> Report {
        let end = Kind::End { ending: Ending::Finished, error: None, teardown_s: 0.0, lateness_p99_s: None };
        self.recorder.emit(Duration::ZERO, end);
        self.recorder.state().into()
    }

    fn verdicts(&mut self) -> Vec<(bool, Option<f64>, String)> {
        self.report().expectations.into_iter().map(|e| (e.passed, e.at_s, e.seen)).collect()
    }
}

#[test]
fn convergence_needs_every_pair_in_both_families() {
    let mut run = Run::new("");
    run.route_directly();
    let entry = run.entry(A, run.prefixes(C)[0], Some(C));
    run.recorder.route_removed(A, entry);
    assert_eq!((run.at(1).delivered, run.at(1).pairs, run.at(1).black_holes), (5, 6, 0));
    run.recorder.route_added(A, entry);
    assert!(run.at(2).is_converged());
    assert_eq!(run.report().timing.converged_s, Some(2.0));
}

#[test]
fn a_cut_is_a_black_hole_until_a_detour_repairs_it() {
    let mut run =
        Run::new("events: [{at: 10s, link: [a, b], state: cut}, {at: 20s, link: [b, c], set: {delay: 1ms}}]");
    run.route_directly();
    assert_eq!(run.at(10).black_holes, 2);
    run.route(A, B, C);
    run.route(B, A, C);
    assert!(run.at(13).is_converged());
    run.at(20);
    let report = run.report();
    assert_eq!(report.events.iter().map(|event| event.repair_s).collect::<Vec<_>>(), [Some(3.0), Some(0.0)]);
    assert_eq!(
        (report.routing.black_hole_s, report.routing.route_changes, report.routing.stretch),
        (Some(3.0), Some(4), Some(1.0))
    );
}

#[test]
fn loops_are_timed_and_detours_are_stretch() {
    let mut run = Run::new("");
    run.route_directly();
    run.route(A, C, B);
    run.route(B, C, A);
    assert_eq!(run.at(1).loops, 2);
    assert_eq!(run.recorder.state().trace(A, C, Family::V6).text, "a > b > a, a loop");
    run.route(B, C, C);
    assert_eq!(run.at(3).stretch, Some(1.1667));
    assert_eq!(run.report().routing.loop_s, Some(2.0));
}

#[test]
fn a_very_lossy_link_or_a_node_that_is_off_connects_nothing() {
    let mut run = Run::new(
        "events: [{at: 1s, node: c, state: kill}, {at: 2s, link: [b, a], set: {loss: 50%}},
                  {at: 3s, link: [b, a], set: {reverse: {loss: 51%}}}]",
    );
    assert_eq!([0, 1, 2, 3].map(|time| run.at(time).pairs), [6, 2, 2, 0]);
    assert_eq!(run.recorder.state().links[0].forward.loss.get(), 0.51);
}

#[test]
fn the_longest_prefix_wins_and_then_the_lowest_priority() {
    let mut run = Run::new("");
    run.route_directly();
    run.recorder.routes_cleared(A);
    let host = run.prefixes(C)[0];
    let mut way_after = |entry: (IpNet, Option<usize>, u32)| {
        run.recorder.route_added(A, RouteEntry { priority: entry.2, ..run.entry(A, entry.0, entry.1) });
        run.at(1);
        run.recorder.state().trace(A, C, Family::V4).text
    };
    assert_eq!(way_after(("0.0.0.0/0".parse().unwrap(), Some(B), 1)), "a > b > c");
    assert_eq!(way_after((host, None, 9)), "a, which has no route to c");
    assert_eq!(way_after((host, Some(C), 5)), "a > c");
}

#[test]
fn by_counts_from_the_last_event_and_at_comes_before_it() {
    let mut run = Run::new(
        "events: [{at: 10s, link: [a, b], state: cut}]
expect: [{by: 5s, converged: true}, {at: 10s, path: [a, b]}, {by: 15s, converged: true}, {at: 99s, path: [a, c]}]",
    );
    run.route_directly();
    for time in [1, 11, 15] {
        run.at(time);
    }
    let expected = [
        (true, Some(1.0), "6 of 6 pairs reachable"),
        (true, Some(11.0), "a > b"),
        (false, Some(15.0), "4 of 6 pairs reachable; IPv4 from b to a: b, then a dead link towards a"),
        (false, None, "the run ended before this was decided"),
    ];
    assert_eq!(run.verdicts(), expected.map(|(passed, at, seen)| (passed, at, seen.to_string())));
    assert!(!run.report().passed);
}

#[test]
fn a_command_with_time_left_is_tried_again() {
    let mut run = Run::new("expect: [{by: 5s, node: b, run: x}]");
    let step = [Step::Run { node: B, command: "x".into(), expectation: Some(0) }];
    assert_eq!(run.recorder.advance(Duration::ZERO), step);
    run.recorder.command_ended(Duration::from_secs(1), 0, false, "no".into());
    assert_eq!(run.recorder.next_deadline(), Some(Duration::from_millis(1500)));
    assert_eq!(run.recorder.advance(Duration::from_secs(2)), step);
    run.recorder.command_ended(Duration::from_secs(3), 0, true, "yes".into());
    assert_eq!(run.verdicts(), [(true, Some(3.0), "yes".into())]);
}

#[test]
fn the_stored_events_fold_to_the_same_report() {
    let mut run =
        Run::new("events: [{at: 2s, link: [a, b], set: {loss: 100%}}]\nexpect: [{converged: false}]");
    run.route_directly();
    run.at(1);
    run.at(3);
    run.recorder.reach_the_end(Duration::from_secs(4));
    run.recorder.conclude(&[]);
    let report = run.report();
    let mut state = State::default();
    run.lines.borrow().iter().for_each(|line| state.apply(&serde_json::from_str(line).unwrap()));
    assert!(report.passed);
    assert_eq!(Report::from(&state), report);
}

#[test]
fn availability_counts_from_first_convergence_or_else_from_the_start() {
    let shares = |run: &mut Run| {
        let routing = run.report().routing;
        [routing.availability, routing.converged_share].map(Option::unwrap)
    };
    let mut run = Run::new("duration: 30s\nevents: [{at: 15s, link: [a, b], state: cut}]");
    run.at(0);
    run.route_directly();
    [10, 15, 30].into_iter().for_each(|time| _ = run.at(time));
    // A command that ends late adds no time.
    run.recorder.emit(Duration::from_secs(90), Kind::Warning { text: String::new() });
    assert_eq!(shares(&mut run), [0.75, 0.25]);

    let mut run = Run::new("");
    run.at(0);
    run.route(A, B, B);
    run.at(4);
    run.route(B, A, A);
    run.at(10);
    assert_eq!(shares(&mut run), [0.1, 0.0]);
}

#[test]
fn airtime_stretch_weighs_loss_where_hop_stretch_does_not() {
    let mut run = Run::new("events: [{at: 0s, link: [a, b], set: {loss: 75%, reverse: {loss: 0%}}}]");
    run.route_directly();
    run.at(1);
    // From a to b it takes four transmissions, where two would do.
    let routing = run.report().routing;
    assert_eq!((routing.stretch, routing.airtime_stretch), (Some(1.0), Some(1.1667)));
    run.route(A, B, C);
    run.at(2);
    let routing = run.report().routing;
    assert_eq!((routing.stretch, routing.airtime_stretch), (Some(1.1667), Some(1.0)));
}

#[test]
fn the_kinds_of_pair_add_up() {
    let mut run = Run::new("events: [{at: 0s, node: c, state: kill}]");
    run.route(A, C, B);
    run.route(B, C, A);
    run.route(A, B, C);
    assert_eq!(
        run.at(1).trouble(),
        "2 of 2 pairs unreachable: 1 without a route, 1 in black holes; 2 looping that no links connect"
    );
}

impl Run {
    /// A round of probes between two times, of which those from `deaf` are lost.
    fn probe(&mut self, [began, ended]: [u64; 2], deaf: Option<usize>) {
        self.recorder.advance(Duration::from_secs(began));
        let probes = self.recorder.probe_round().probes;
        let outcomes: Vec<_> = probes.into_iter().map(|probe| (probe, 1, Some(probe.from) != deaf)).collect();
        (began..=ended).for_each(|time| _ = self.recorder.advance(Duration::from_secs(time)));
        self.recorder.probes_ended(Duration::from_secs(began), Duration::from_secs(ended), &outcomes);
        self.recorder.advance(Duration::from_secs(ended));
    }
}

#[test]
fn a_round_of_probes_speaks_only_of_events_before_it() {
    let mut run = Run::new(
        "observe: probes
events: [{at: 5s, link: [a, b], state: cut}, {at: 20s, link: [a, b], state: up}]
expect: [{at: 0s, converged: true}, {at: 7s, converged: true}, {by: 20s, converged: true}]",
    );
    let rounds = [([0, 3], None), ([3, 7], None), ([7, 10], Some(A)), ([10, 13], None), ([21, 24], None)];
    rounds.into_iter().for_each(|(times, deaf)| run.probe(times, deaf));
    let verdicts: Vec<_> = run.verdicts().into_iter().map(|(passed, at, _)| (passed, at.unwrap())).collect();
    assert_eq!(verdicts, [(false, 0.0), (false, 7.0), (true, 13.0)]);
    let report = run.report();
    assert_eq!(report.events.iter().map(|event| event.repair_s).collect::<Vec<_>>(), [Some(8.0), Some(0.0)]);
    let probes = report.probes.unwrap();
    assert_eq!((report.timing.converged_s, probes.resolution_s, probes.packets), (Some(3.0), 14.0, 60));
}

#[test]
fn probes_pass_no_bound_that_is_finer_than_they_can_see() {
    let mut run = Run::new(
        "observe: probes\nevents: [{at: 12s, link: [a, b], state: cut}]
expect: [{repair: {max: 1s}}, {repair: {max: 20s}}, {availability: {min: 99%}}, {availability: {min: 50%}}]",
    );
    run.probe([0, 10], None);
    run.at(12);
    run.probe([19, 20], None);
    run.recorder.reach_the_end(Duration::from_secs(30));
    run.recorder.conclude(&[]);
    let verdicts = run.verdicts();
    assert_eq!(verdicts.iter().map(|verdict| verdict.0).collect::<Vec<_>>(), [false, true, false, true]);
    assert_eq!(verdicts[2].2, "availability 100%, but probes show only that it is from 60% to 100%");
}

#[test]
fn a_radio_link_that_only_short_frames_cross_is_not_pinged() {
    let lab = "channels: {air: {nodes: [a, b, c]}}\nlink-defaults: {channel: air}\nfamilies: [ipv4]
links: [[a, b], [b, c], {endpoints: [a, c], signal: -90dBm}]";
    let plan = Plan::parse(lab, Path::new("t"), &[]).unwrap();
    let recorder = Recorder::start(plan.clone().into(), "test", Duration::ZERO, Box::new(io::sink()), vec![]);
    let mut run = Run { plan, recorder, lines: Rc::default() };
    run.route_directly();
    assert_eq!(run.at(1).black_holes, 2);
    let (pings, _) = run.recorder.packet_check();
    assert!(pings.len() == 4 && pings.iter().all(|ping| ping.is_routed), "{pings:?}");
}
