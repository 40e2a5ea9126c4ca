//! `meshbed run`

use std::net::SocketAddr;
use std::path::PathBuf;

use meshbed_dashboard::Dashboard;
use meshbed_lab::{Lab, Output, Registration, Sandbox, host};
use meshbed_model::Plan;
use meshbed_record::Report;

use super::Changes;
use crate::failure::{BROKEN, FAILED, Failure, Outcome};
use crate::folder::Folder;
use crate::terminal::{plain, tell};
use crate::{progress, summary};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A lab file, a NetJSON NetworkGraph or a GraphML file
    lab: PathBuf,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    options: Options,
}

/// Flags that say how a lab is run.
#[derive(clap::Args)]
pub(super) struct Options {
    /// The folder for the recording, the report and the logs [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// What carries impaired links
    #[arg(long, value_parser = ["auto", "builtin"], default_value = "auto")]
    engine: String,
    /// Where the dashboard listens [default: 127.0.0.1:8642, or the next free port]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Option<SocketAddr>,
    /// Runs without the dashboard
    #[arg(long, conflicts_with = "listen")]
    no_dashboard: bool,
}

pub(crate) fn main(args: Args) -> Outcome {
    let report = run(Plan::load(&args.lab, &args.changes.overrides())?, &args.options)?;
    Ok(if report.passed { 0 } else { FAILED }.into())
}

/// Runs a plan from start to summary. A run that broke is a failure.
pub(super) fn run(plan: Plan, options: &Options) -> Result<Report, Failure> {
    Folder::check(options.out.as_deref())?;
    host::check(&plan)?;
    let registration = Registration::claim(&Sandbox::enter()?, &plan.name)?;
    let dashboard = (!options.no_dashboard).then(|| Dashboard::start(options.listen)).transpose()?;
    let folder = Folder::create(options.out.as_deref(), &plan)?;

    for note in &plan.notes {
        tell(format_args!("note: {}", plain(note, 6)));
    }
    if let Some(dashboard) = &dashboard {
        tell(format_args!("dashboard: {}", dashboard.url()));
    }
    tell(format_args!("shell:     meshbed exec {} {}\n", registration.name(), plan.nodes[0].name));

    let sinks = dashboard.iter().map(Dashboard::sink).chain([progress::sink()]).collect();
    let output = Output { events: folder.events()?, logs: folder.logs()?, sinks };
    let report = Lab { plan: plan.into(), registration }.run(output)?;
    let written = folder.write_report(&report);
    summary::show(&report, folder.path());
    if let Some(dashboard) = dashboard {
        dashboard.stop();
    }
    match &report.error {
        Some(error) => Err(Failure::new(BROKEN, plain(error, 7))),
        None => Ok(written.map(|()| report)?),
    }
}
