//! What the terminal shows while a lab runs: a line for each thing that happens, and a status line.

use console::style;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use meshbed_docker::Pull;
use meshbed_model::{Plan, Unit};
use meshbed_record::{Event, Kind, Sink, State};

use crate::terminal::{mark, plain, print_status, size};

/// The width of the column of times.
const INDENT: usize = 10;

/// Says what was assumed or left out on the way to `plan`.
pub(crate) fn notes(plan: &Plan) {
    for note in &plan.notes {
        print_status(format_args!("note: {}", plain(note, 6)));
    }
}

/// Shows how the pulls of images go.
pub(crate) fn pulls() -> impl FnMut(Pull<'_>) {
    let style = ProgressStyle::with_template("{wide_bar} {decimal_bytes} of {decimal_total_bytes}");
    let bar = ProgressBar::no_length()
        .with_style(style.expect("a valid template"))
        .with_finish(ProgressFinish::AndClear);
    move |Pull { image, bytes: [done, total] }| {
        if total == 0 {
            return bar.suspend(|| print_status(format_args!("pulling {image}")));
        }
        bar.set_length(total);
        bar.set_position(done);
    }
}

pub(crate) fn sink() -> Sink {
    // It hides itself where standard error is no terminal.
    let status = ProgressBar::no_length()
        .with_style(ProgressStyle::with_template("{wide_msg}").expect("a valid template"));
    let mut converged = false;
    Box::new(move |event, state| {
        if let Some(line) = line(event, state, &mut converged) {
            let at = style(format!("{:>7.1}s", event.t.as_secs_f64())).for_stderr().dim();
            status.suspend(|| print_status(format_args!("{at}  {line}")));
        }
        match (&event.kind, state.reachability) {
            (Kind::End { .. }, _) => status.finish_and_clear(),
            (Kind::Reachability(_) | Kind::Traffic { .. }, Some(now)) => {
                let end = state
                    .lab
                    .duration_s
                    .map_or("Ctrl-C ends the run".into(), |end| format!("ends at {end}s"));
                let t = event.t.as_secs_f64();
                status.set_message(format!(
                    "{t:>7.1}s  {} of {} pairs reachable; {end}",
                    now.delivered, now.pairs
                ));
            }
            _ => {}
        }
    })
}

fn line(event: &Event, state: &State, converged: &mut bool) -> Option<String> {
    Some(match &event.kind {
        Kind::Start { build_s, lab, .. } if *build_s > 0.0 => {
            format!(
                "built {} in {}",
                size(lab.nodes.len(), lab.wires(), &lab.channels).join(" and "),
                Unit::Seconds.show(*build_s)
            )
        }
        Kind::Action { text } => plain(text, INDENT),
        Kind::Reachability(now) if now.is_converged() != *converged => {
            *converged = now.is_converged();
            if *converged { style("converged").for_stderr().green().to_string() } else { now.trouble() }
        }
        Kind::Verdict { expectation, passed, .. } => {
            format!(
                "{} {}",
                mark(*passed).for_stderr(),
                plain(&state.lab.expectations[*expectation], INDENT + 2)
            )
        }
        Kind::Draining => {
            "waiting for the last packets; Ctrl-C gives up, and leaves verdicts undecided".into()
        }
        Kind::Warning { text } => {
            format!("{} {}", style("warning:").for_stderr().yellow(), plain(text, INDENT))
        }
        _ => return None,
    })
}
