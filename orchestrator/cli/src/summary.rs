//! The closing summary of a run.

use std::path::Path;

use console::style;
use indicatif::DecimalBytes;
use meshbed_record::{Ending, Report};

use crate::terminal::{counted, mark, plain, print, time};

/// The width of the column of headings.
const INDENT: usize = 14;
/// Longer lists are left to `report.json`.
const MAX_EVENTS: usize = 12;

pub(crate) fn show(report: &Report, folder: &Path) {
    let verdict = match (report.ending, report.passed) {
        (Ending::Broken, _) => style("broke").red(),
        (Ending::Interrupted, _) => style("was interrupted").yellow(),
        (_, true) => style("passed").green(),
        (_, false) => style("failed").red(),
    };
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

fn rows(report: &Report) -> Vec<(&'static str, String)> {
    let Report { timing, routing, .. } = report;
    let mut lab = format!(
        "{}, {}, {} engine",
        counted(report.nodes, "node"),
        counted(report.links, "link"),
        report.engine
    );
    lab.extend(
        timing.lateness_p99_s.map(|late| format!(" (99% of frames within {} of their time)", time(late))),
    );
    let mut times = format!("built in {}, ran for {}", time(timing.build_s), time(timing.run_s));
    times.extend(timing.teardown_s.map(|teardown| format!(", torn down in {}", time(teardown))));
    let mut converged = timing.converged_s.map_or("never".into(), |at| format!("after {}", time(at)));
    if !routing.converged {
        converged +=
            &format!("; at the end, {} of {} pairs were reachable", routing.delivered, routing.pairs);
    }

    let lasted = |what, seconds| {
        if seconds > 0.0 { format!("{what} for {}", time(seconds)) } else { format!("no {what}") }
    };
    let mut quality = vec![lasted("loops", routing.loop_s), lasted("black holes", routing.black_hole_s)];
    quality.extend(routing.stretch.map(|stretch| format!("stretch {stretch:.2}")));
    let mut cost = counted(routing.route_changes as usize, "route change");
    cost.extend(routing.control_bytes.map(|bytes| format!(", {} of control traffic", DecimalBytes(bytes))));
    let mut rows = vec![
        ("lab", lab),
        ("time", times),
        ("converged", converged),
        ("routing", quality.join(", ")),
        ("", cost),
    ];

    for (index, event) in report.events.iter().enumerate().take(MAX_EVENTS) {
        let repair = match event.repair_s {
            None => "never repaired".into(),
            Some(0.0) => "nothing broke".into(),
            Some(seconds) => format!("repaired in {}", time(seconds)),
        };
        rows.push((
            if index == 0 { "events" } else { "" },
            format!("{:.1}s {} ({repair})", event.at_s, event.description),
        ));
    }
    if report.events.len() > MAX_EVENTS {
        rows.push(("", format!("and {} more", report.events.len() - MAX_EVENTS)));
    }
    let warnings = report.warnings.iter().filter(|&text| Some(text) != report.error.as_ref());
    rows.extend(warnings.take(MAX_EVENTS).map(|text| ("warning", text.clone())));
    rows
}
