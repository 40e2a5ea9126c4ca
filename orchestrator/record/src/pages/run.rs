//! `report.html`: one run.

use maud::{Markup, html};
use meshbed_model::units::seconds;
use meshbed_model::{Figure, Observer, Unit};

use super::map::map;
use super::plot::{Line, over_time};
use crate::{Event, FlowFigures, Kind, Reachability, Report, State};

/// More flows than this get a row in the table, but no plots.
const MAX_PLOTTED: usize = 12;
const MAX_LISTED: usize = 200;
/// A series that grows to this length is thinned out.
const MAX_POINTS: usize = 4000;

/// The time series of a run, folded from its events.
#[derive(Default)]
pub struct History {
    reachability: Series<Reachability>,
    flows: Vec<Series<FlowFigures>>,
}

#[derive(Clone, Default)]
struct Series<T> {
    points: Vec<(f64, T)>,
}

impl<T: Copy> Series<T> {
    fn push(&mut self, at: f64, value: T, badness: fn(&T) -> f64) {
        self.points.push((at, value));
        if self.points.len() >= MAX_POINTS {
            // Each short stretch of time keeps only its worst point and its last.
            let step = at * 8.0 / MAX_POINTS as f64;
            let stretches = self.points.chunk_by(|a, b| (a.0 / step) as u64 == (b.0 / step) as u64);
            let worst = |points: &[(f64, T)]| {
                points.iter().copied().max_by(|a, b| badness(&a.1).total_cmp(&badness(&b.1)))
            };
            self.points =
                stretches.flat_map(|points| [worst(points), points.last().copied()]).flatten().collect();
        }
    }
}

impl History {
    /// Folds in one event.
    pub fn apply(&mut self, event: &Event) {
        let at = seconds::of(event.t);
        match event.kind {
            Kind::Start { ref lab, .. } => {
                self.flows = vec![Series::default(); lab.flows.len().min(MAX_PLOTTED)]
            }
            Kind::FlowSet { flow, .. } if flow == self.flows.len() && flow < MAX_PLOTTED => {
                self.flows.push(Series::default())
            }
            Kind::Reachability(now) => self.reachability.push(at, now, |r| (r.pairs - r.delivered) as f64),
            Kind::Flow { flow, interval, .. } if flow < self.flows.len() => {
                self.flows[flow].push(at, interval, |figures| figures.outage_s);
            }
            _ => {}
        }
    }

    /// A share of the connected pairs, which holds from each observation to the next.
    fn steps(&self, end: f64, part: fn(&Reachability) -> u64) -> Vec<(f64, Option<f64>)> {
        let points = &self.reachability.points;
        let untils = points.iter().skip(1).map(|&(at, _)| at).chain([end]);
        let share = |now: &Reachability| (now.pairs > 0).then(|| part(now) as f64 / now.pairs as f64);
        points
            .iter()
            .zip(untils)
            .flat_map(|((at, now), until)| [(*at, share(now)), (until, share(now))])
            .collect()
    }
}

/// The page for a run that ended in `state`.
pub fn run_page(report: &Report, state: &State, history: &History) -> String {
    let (end, marks): (_, Vec<_>) =
        (report.timing.run_s, report.events.iter().map(|event| event.at_s).collect());
    let plot = |title: &str, unit, lines: &[Line<'_>]| over_time(title, unit, lines, end, &marks);
    let show =
        |figure: Figure, value: Option<f64>| value.map_or("–".into(), |value| figure.unit().show(value));
    let by_routes = report.observer == Observer::Routes;
    let (routes_only, any_observer): (Vec<_>, Vec<_>) =
        Figure::OF_ROUTING.into_iter().partition(|figure| figure.needs_routes());
    let body = html! {
        h1 { (report.name) " " span.good[report.passed].bad[!report.passed] { (report.verdict()) } }
        p.muted {
            (report.nodes) " nodes, " (report.links) " links, "
            @for channel in &report.channels { (channel.radios) " " (channel.medium) " radios on " (channel.name) ", " }
            "seed " (report.seed) ", engine " (report.engine) ", "
            (Unit::Seconds.show(end))
            @if let Some(probes) = report.probes {
                ", judged by probes to within " (Unit::Seconds.show(probes.resolution_s))
            }
        }
        @for problem in report.error.iter().chain(&report.warnings).take(MAX_LISTED) { p.bad { (problem) } }
        (verdicts(report))
        h2 { "Routing" }
        @for figures in [&any_observer, &routes_only].into_iter().take(1 + usize::from(by_routes)) {
            table {
                tr { @for figure in figures { th { (figure.key()) } } }
                tr { @for &figure in figures { td { (show(figure, report.figure(None, figure))) } } }
            }
        }
        .plots {
            (plot("Pairs reachable", Unit::Share, &[("", history.steps(end, |now| now.delivered))]))
            @if by_routes {
                (plot("Pairs in trouble", Unit::Share, &[
                    ("black hole", history.steps(end, |now| now.black_holes)),
                    ("loop", history.steps(end, Reachability::connected_loops)),
                    ("no route", history.steps(end, Reachability::unrouted)),
                ]))
            }
        }
        (events(report))
        @if !report.flows.is_empty() {
            h2 { "Flows" }
            table {
                tr { th {} @for figure in Figure::OF_FLOWS { th { (figure.key()) } } }
                @for flow in &state.lab.flows {
                    tr {
                        td { (flow.name) " " span.muted { (flow.kind) } }
                        @for figure in Figure::OF_FLOWS { td { (show(figure, report.figure(Some(&flow.name), figure))) } }
                    }
                }
            }
            @for (flow, series) in state.lab.flows.iter().zip(&history.flows) {
                @let line = |name, figure| (name, series.points.iter().map(|(at, now)| (*at, now.get(figure))).collect());
                h3 { (flow.name) }
                .plots {
                    (plot("Goodput", Unit::Rate, &[line("", Figure::Goodput)]))
                    (plot(if flow.kind == "ping" { "Round trip" } else { "Delay" }, Unit::Seconds, &[
                        line("median", Figure::Delay), line("99th percentile", Figure::DelayP99), line("jitter", Figure::Jitter),
                    ]))
                    @if flow.kind != "tcp" {
                        (plot("Packets", Unit::Share, &[line("lost", Figure::Loss), line("reordered", Figure::Reordering)]))
                    }
                }
            }
        }
        h2 { "Topology" }
        (map(state))
    };
    super::page(&report.name, body)
}

fn verdicts(report: &Report) -> Markup {
    html! {
        @if report.expectations.len() + report.skipped.len() > 0 {
            h2 { "Expectations" }
            table {
                @for expectation in &report.expectations {
                    tr {
                        @if expectation.passed { td.good { "✓" } } @else { td.bad { "✗" } }
                        td { (expectation.description) }
                        td.muted { (expectation.seen) }
                    }
                }
                @for what in &report.skipped { tr.muted { td { "–" } td { (what) } td { "left out: it cannot be simulated" } } }
            }
        }
    }
}

fn events(report: &Report) -> Markup {
    html! {
        @if !report.events.is_empty() {
            h2 { "Events" }
            table {
                @for (index, event) in report.events.iter().enumerate().take(MAX_LISTED) {
                    tr { th { (index + 1) } td { (format!("{:.1} s", event.at_s)) } td { (event.description) } td.muted { (event.repair(report.observer)) } }
                }
            }
            @if report.events.len() > MAX_LISTED { p.muted { "report.json has all " (report.events.len()) "." } }
        }
    }
}
