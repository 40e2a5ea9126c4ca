//! Decides expectations.

use std::cell::LazyCell;
use std::time::Duration;

use meshbed_model::{Bound, Check, Figure, FlowId, NodeId, Plan, When};

use crate::observer::RouteObserver;
use crate::{Kind, Outcome, Probe, Reachability, Report, State, Step};

/// The pause before a command that has until later to succeed is tried again.
const RETRY: Duration = Duration::from_millis(500);

pub(crate) struct Judge {
    /// How many of the plan's events have happened.
    pub events_done: usize,
    cases: Vec<Case>,
    /// The pairs whose packets did not do what the routes said, at the end.
    contradicted: Vec<Probe>,
}

struct Case {
    check: Check,
    /// It is not looked at before this time, nor before `after_events` events have happened.
    opens: Duration,
    after_events: usize,
    /// It fails if it does not hold at this time.
    closes: Duration,
    progress: Progress,
}

#[derive(PartialEq)]
enum Progress {
    Waiting,
    /// Its command has not ended yet.
    Running,
    Decided,
}

impl Judge {
    pub(crate) fn new(plan: &Plan) -> Self {
        let cases = plan.expectations.iter().map(|expectation| {
            let closes = expectation.when.deadline().unwrap_or(Duration::MAX);
            let (opens, after_events) = match expectation.when {
                When::By(_) => (Duration::ZERO, plan.events.partition_point(|event| event.at < closes)),
                When::At(_) | When::End => (closes, 0),
            };
            Case {
                check: expectation.check.clone(),
                opens,
                after_events,
                closes,
                progress: Progress::Waiting,
            }
        });
        Self { events_done: 0, cases: cases.collect(), contradicted: Vec::new() }
    }

    /// Makes the commands due that wait for the end.
    pub(crate) fn reach_the_end(&mut self) {
        self.make_due(|check| matches!(check, Check::Run(..)));
    }

    /// Makes all else due that waits for the end.
    pub(crate) fn conclude(&mut self, contradicted: Vec<Probe>) {
        self.contradicted = contradicted;
        self.make_due(|_| true);
    }

    fn make_due(&mut self, chosen: impl Fn(&Check) -> bool) {
        for case in self.cases.iter_mut().filter(|case| case.closes == Duration::MAX && chosen(&case.check)) {
            (case.opens, case.closes) = (Duration::ZERO, Duration::ZERO);
        }
    }

    /// The ends of each path that is expected.
    pub(crate) fn path_ends(&self) -> impl Iterator<Item = (NodeId, NodeId)> {
        self.cases.iter().filter_map(|case| match &case.check {
            Check::Path(nodes) => Some((*nodes.first()?, *nodes.last()?)),
            _ => None,
        })
    }

    /// The next time after `now` at which an expectation needs a look.
    pub(crate) fn next_deadline(&self, now: Duration) -> Option<Duration> {
        let waiting = self.cases.iter().filter(|case| case.progress == Progress::Waiting);
        waiting
            .map(|case| if case.opens > now { case.opens } else { case.closes })
            .filter(|&at| at < Duration::MAX)
            .min()
    }

    pub(crate) fn is_waiting_for_commands(&self) -> bool {
        self.cases.iter().any(|case| case.progress == Progress::Running)
    }

    /// Returns the verdicts that can be given at `now`, and adds the commands to start to `steps`.
    pub(crate) fn review(
        &mut self,
        now: Duration,
        state: &State,
        observer: &RouteObserver,
        steps: &mut Vec<Step>,
    ) -> Vec<Kind> {
        let (mut verdicts, report) = (Vec::new(), LazyCell::new(|| Report::from(state)));
        for (expectation, case) in self.cases.iter_mut().enumerate() {
            if case.progress != Progress::Waiting || now < case.opens || self.events_done < case.after_events
            {
                continue;
            }
            let (passed, seen) = match &case.check {
                Check::Converged(wanted) => {
                    let (converged, seen) = convergence(state, observer);
                    (converged == Some(*wanted), seen)
                }
                Check::Path(nodes) => path(state, nodes),
                Check::Figures(flow, bounds) => figures(state, &report, *flow, bounds),
                Check::Run(node, command) => {
                    case.progress = Progress::Running;
                    steps.push(Step::Run {
                        node: *node,
                        command: command.clone(),
                        expectation: Some(expectation),
                    });
                    continue;
                }
            };
            let (passed, seen) = match is_contradicted(&case.check, &self.contradicted) {
                true => (false, format!("{seen}; but real packets disagree with the routes")),
                false => (passed, seen),
            };
            if passed || now >= case.closes {
                case.progress = Progress::Decided;
                verdicts.push(Kind::Verdict { expectation, passed, seen });
            }
        }
        verdicts
    }

    /// Takes the result of an expectation's command.
    pub(crate) fn command_ended(
        &mut self,
        now: Duration,
        expectation: usize,
        passed: bool,
        seen: String,
    ) -> Option<Kind> {
        let case = &mut self.cases[expectation];
        if !passed && now < case.closes {
            (case.progress, case.opens) = (Progress::Waiting, case.closes.min(now + RETRY));
            return None;
        }
        case.progress = Progress::Decided;
        Some(Kind::Verdict { expectation, passed, seen })
    }
}

/// Whether a check rests on routes that the packets of these pairs did not follow.
fn is_contradicted(check: &Check, pairs: &[Probe]) -> bool {
    pairs.iter().any(|pair| match check {
        Check::Converged(_) => true,
        Check::Path(nodes) => nodes.first() == Some(&pair.from) && nodes.last() == Some(&pair.to),
        Check::Figures(flow, bounds) => are_observed(*flow, bounds),
        Check::Run(..) => false,
    })
}

/// Whether any of the figures comes from the observer.
fn are_observed(flow: Option<FlowId>, bounds: &[Bound]) -> bool {
    flow.is_none() && bounds.iter().any(|bound| bound.figure != Figure::ControlBytes)
}

/// Whether the network is converged, unless that hangs on pairs that the observer cannot follow.
fn convergence(state: &State, observer: &RouteObserver) -> (Option<bool>, String) {
    if state.awaits_probes() {
        return (None, "no round of probes had ended since the start or the last event".into());
    }
    let reachability = state.reachability.unwrap_or_default();
    let mut seen = format!("{} of {} pairs reachable", reachability.delivered, reachability.pairs);
    if let Some((from, to, family)) = observer.first_failing_pair() {
        let (trace, [from, to]) =
            (state.trace(from, to, family), [from, to].map(|node| &state.lab.nodes[node].name));
        seen += &match trace.outcome {
            Outcome::NoRoute if trace.links.is_empty() => format!("; {from} has no {family} route to {to}"),
            _ => format!("; {family} from {from} to {to}: {}", trace.text),
        };
    }
    if let Some((from, to, family)) = reachability.probes.and_then(|round| round.failing) {
        let [from, to] = [from, to].map(|node| &state.lab.nodes[node].name);
        seen += &format!("; no {family} probe from {from} reached {to}");
    }
    let could_be = Reachability { delivered: reachability.delivered + reachability.unknown, ..reachability };
    (Some(reachability.is_converged()).filter(|&is| is == could_be.is_converged()), seen)
}

fn path(state: &State, nodes: &[NodeId]) -> (bool, String) {
    let traces =
        state.lab.families().iter().map(|&family| state.trace(nodes[0], nodes[nodes.len() - 1], family));
    let traces: Vec<_> = traces.collect();
    // Parallel links give the same path.
    let is_on_it = |&link: &usize| {
        let [a, b] = state.lab.links[link].ends;
        nodes.windows(2).any(|hop| hop == [a, b] || hop == [b, a])
    };
    let passed = traces.iter().all(|trace| {
        trace.outcome == Outcome::Delivered && trace.nodes == nodes && trace.other_links.iter().all(is_on_it)
    });
    match &traces[..] {
        [v4, v6] if v4.text != v6.text => (passed, format!("IPv4: {}; IPv6: {}", v4.text, v6.text)),
        _ => (passed, traces[0].text.clone()),
    }
}

/// A figure that the run did not yield is within no bound.
fn figures(state: &State, report: &Report, flow: Option<FlowId>, bounds: &[Bound]) -> (bool, String) {
    if state.had_unknown_pairs && are_observed(flow, bounds) {
        return (false, "no figure, because the observer could not follow every pair's packets".into());
    }
    let flow = flow.map(|flow| state.lab.flows[flow].name.as_str());
    let judged = bounds.iter().map(|bound @ Bound { figure, .. }| {
        let Some(value) = report.figure(flow, *figure) else {
            return (false, format!("no figure for {}", figure.key()));
        };
        let show = |value| figure.unit().show(value);
        let seen = format!("{} {}", figure.key(), show(value));
        match range_by_probes(state, report, *figure, value) {
            Some([least, most]) if bound.admits(value) && !(bound.admits(least) && bound.admits(most)) => (
                false,
                format!("{seen}, but probes show only that it is from {} to {}", show(least), show(most)),
            ),
            _ => (bound.admits(value), seen),
        }
    });
    let (passed, seen): (Vec<_>, Vec<_>) = judged.unzip();
    (passed.iter().all(|&passed| passed), seen.join(", "))
}

/// Where a figure really lies, if probes have found `value`.
fn range_by_probes(state: &State, report: &Report, figure: Figure, value: f64) -> Option<[f64; 2]> {
    let (late, margin) = (report.probes?.resolution_s, state.availability.margin());
    match figure {
        Figure::Converged => Some([(value - late).max(0.0), value]),
        Figure::Repair => Some([(value - late).max(0.0), value.max(late)]),
        Figure::Availability | Figure::ConvergedShare => {
            Some([(value - margin).max(0.0), (value + margin).min(1.0)])
        }
        _ => None,
    }
}
