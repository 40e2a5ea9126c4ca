//! One file per command, and what several share.

pub(crate) mod capture;
pub(crate) mod check;
pub(crate) mod compose;
pub(crate) mod demo;
pub(crate) mod doctor;
pub(crate) mod down;
pub(crate) mod exec;
pub(crate) mod export;
pub(crate) mod image;
pub(crate) mod import;
pub(crate) mod link;
mod live;
pub(crate) mod logs;
pub(crate) mod manual;
pub(crate) mod ps;
pub(crate) mod routes;
pub(crate) mod run;
pub(crate) mod schema;
pub(crate) mod sim;
pub(crate) mod sweep;
pub(crate) mod up;
pub(crate) mod view;

use meshbed_model::{Override, Plan};
use meshbed_record::Report;

use crate::failure::{BAD_INPUT, BROKEN, FAILED, Failure, Outcome};
use crate::terminal::plain;

const ENGINES: [&str; 3] = ["auto", "netem", "builtin"];

/// Flags that change what a lab file says.
#[derive(clap::Args)]
struct Changes {
    /// How long to run, as in 90s or 5min
    #[arg(long, value_name = "D")]
    duration: Option<String>,
    /// The seed of every random choice
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Overrides one key of the lab, as in routing.metric=etx; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
}

impl Changes {
    fn overrides(&self) -> Vec<Override> {
        let flags = [("duration", self.duration.clone()), ("seed", self.seed.map(|seed| seed.to_string()))];
        let flags = flags
            .into_iter()
            .filter_map(|(key, value)| value.map(|v| Override::new(format!("--{key} {v}"), key, &v)));
        self.set.iter().cloned().chain(flags).collect()
    }
}

/// The exit status that a report calls for.
fn verdict(report: &Report) -> Outcome {
    match &report.error {
        Some(error) => Err(Failure::new(BROKEN, plain(error, 7))),
        None => Ok(if report.passed { 0 } else { FAILED }.into()),
    }
}

fn require_duration(plan: Plan, what: &str) -> Result<Plan, Failure> {
    match plan.duration {
        Some(_) => Ok(plan),
        None => Err(Failure::new(
            BAD_INPUT,
            format!("{what} needs an end: give the lab a `duration`, or add --duration 60s"),
        )),
    }
}
