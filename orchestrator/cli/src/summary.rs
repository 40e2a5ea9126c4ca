//! The closing summary of a run.

use std::path::Path;

use console::{Color, style};
use meshbed_model::{Figure, Unit};
use meshbed_record::Report;

use crate::terminal::{counted, mark, plain, print, size};

/// The width of the column of headings.
const INDENT: usize = 14;
/// Longer lists are left to `report.json`.
const MAX_LISTED: usize = 12;

pub(crate) fn show(report: &Report, folder: &Path) {
    let verdict = style(report.verdict()).fg(if report.passed { Color::Green } else { Color::Red });
    let met = report.expectations.iter().filter(|expectation| expectation.passed).count();
    let tally = match report.expectations.len() {
        0 => "no expectations were stated".into(),
        total => format!("{met} of {} met", counted(total, "expectation")),
    };
    print(format_args!("\n{} {}: {tally}", style(plain(&report.name, 0)).bold(), verdict.bold()));
    for expectation in report.expectations.iter().filter(|expectation| !expectation.passed) {
        let (what, seen) = (plain(&expectation.description, 4), plain(&expectation.seen, 10));
        print(format_args!("  {} {what}\n    seen: {seen}", mark(false)));
    }
    print("");
    for (heading, text) in rows(report).into_iter().chain([("output", folder.display().to_string())]) {
        print(format_args!("  {:<12}{}", style(heading).dim(), plain(&text, INDENT)));
    }
}

/// A share that is all or nothing reads so only if it is.
fn percent(share: f64) -> String {
    match Unit::Share.show(share) {
        rounded if rounded == "100%" && share < 1.0 => "over 99.9%".into(),
        rounded => rounded,
    }
}

fn rows(report: &Report) -> Vec<(&'static str, String)> {
    let (Report { timing, routing, .. }, time) = (report, |seconds| Unit::Seconds.show(seconds));
    let mut lab = format!(
        "{}, {} engine",
        size(report.nodes, report.links, &report.channels).join(", "),
        report.engine
    );
    lab.extend(
        timing.lateness_p99_s.map(|late| format!(" (99% of frames within {} of their time)", time(late))),
    );
    let times = match timing.teardown_s.filter(|_| timing.build_s > 0.0) {
        Some(teardown) => format!(
            "built in {}, ran for {}, torn down in {}",
            time(timing.build_s),
            time(timing.run_s),
            time(teardown)
        ),
        None => format!("{} of virtual time", time(timing.run_s)),
    };
    let mut converged = timing.converged_s.map_or("never".into(), |at| format!("after {}", time(at)));
    let since = routing.converged_share.filter(|_| timing.converged_s.is_some());
    converged.extend(since.map(|share| format!(", and for {} of the time since", percent(share))));
    if !routing.converged {
        converged +=
            &format!("; at the end, {} of {} pairs were reachable", routing.delivered, routing.pairs);
    }

    let lasted = |what, seconds: Option<f64>| {
        seconds.map(|seconds| {
            if seconds > 0.0 { format!("{what} for {}", time(seconds)) } else { format!("no {what}") }
        })
    };
    let bytes = |count: u64| Unit::Bytes.show(count as f64);
    let since = if timing.converged_s.is_some() { " since then" } else { "" };
    let lines = [
        vec![
            routing.availability.map(|share| format!("availability {}{since}", percent(share))),
            lasted("loops", routing.loop_s),
            lasted("black holes", routing.black_hole_s),
        ],
        vec![
            routing.stretch.map(|stretch| format!("hop stretch {stretch:.2}")),
            routing.airtime_stretch.map(|stretch| format!("airtime stretch {stretch:.2}")),
        ],
        vec![
            routing.route_changes.map(|changes| counted(changes as usize, "route change")),
            routing.control_bytes.map(|count| format!("{} of control traffic", bytes(count))),
        ],
    ];
    let lines = lines.map(|parts| parts.into_iter().flatten().collect::<Vec<_>>().join(", "));
    let mut rows = vec![("lab", lab), ("time", times), ("converged", converged)];
    rows.extend(["routing", "", ""].into_iter().zip(lines.into_iter().filter(|line| !line.is_empty())));
    rows.extend(report.probes.map(|probes| {
        let (sent, late) = (bytes(probes.bytes), time(probes.resolution_s));
        ("probes", format!("{sent} sent; times are up to {late} late, and shorter outages can be missed"))
    }));

    for (name, flow) in report.flows.iter().take(MAX_LISTED) {
        let figures =
            [Figure::Goodput, Figure::Loss, Figure::Delay, Figure::Jitter, Figure::Outage].into_iter();
        let figures = figures
            .filter_map(|figure| Some(format!("{} {}", figure.key(), figure.unit().show(flow.get(figure)?))));
        rows.push(("flow", format!("{name}: {}", figures.collect::<Vec<_>>().join(", "))));
    }
    for (index, event) in report.events.iter().enumerate().take(MAX_LISTED) {
        let repair = event.repair(report.observer);
        rows.push((
            if index == 0 { "events" } else { "" },
            format!("{:.1}s {} ({repair})", event.at_s, event.description),
        ));
    }
    if report.events.len() > MAX_LISTED {
        rows.push(("", format!("and {} more", report.events.len() - MAX_LISTED)));
    }
    rows.extend(report.skipped.iter().take(MAX_LISTED).map(|what| ("left out", what.clone())));
    let warnings = report.warnings.iter().filter(|&text| Some(text) != report.error.as_ref());
    rows.extend(warnings.take(MAX_LISTED).map(|text| ("warning", text.clone())));
    rows
}
