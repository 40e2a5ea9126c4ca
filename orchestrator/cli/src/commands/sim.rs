//! `meshbed sim`

use std::path::PathBuf;

use anyhow::Context;
use meshbed_model::{Observer, Plan};
use meshbed_record::{Report, Sink};

use super::Changes;
use crate::failure::{BAD_INPUT, Failure, Outcome};
use crate::folder::Folder;
use crate::{progress, summary};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A lab file, or a topology that can be imported
    lab: PathBuf,
    #[command(flatten)]
    changes: Changes,
    /// The folder for the recording and the reports [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Leaves out TCP flows, commands and foreign daemons, and lists them in the report
    #[arg(long)]
    skip_unsupported: bool,
    /// A simulation has no dashboard; this lets one command line serve `run` too
    #[arg(long, hide = true)]
    no_dashboard: bool,
}

pub(crate) fn main(args: Args) -> Outcome {
    let plan = prepare(Plan::load(&args.lab, &args.changes.overrides())?, args.skip_unsupported)?;
    Folder::check(args.out.as_deref())?;
    let folder = Folder::create(args.out.as_deref(), &plan)?;
    progress::notes(&plan);
    let report = simulate(plan, &folder, vec![progress::sink()])?;
    summary::show(&report, folder.path());
    super::verdict(&report)
}

/// The plan as it will be simulated, or why it cannot be.
pub(super) fn prepare(plan: Plan, skip_unsupported: bool) -> Result<Plan, Failure> {
    const SHOWN: usize = 20;
    let mut plan = meshbed_sim::remove_unsupported(plan);
    if plan.observer() == Observer::Probes {
        plan.notes.push("a simulation sends no probes, and is judged by its routes all the same".into());
    }
    if !plan.skipped.is_empty() && !skip_unsupported {
        let mut lines: Vec<_> = plan.skipped.iter().take(SHOWN).cloned().collect();
        lines
            .extend((plan.skipped.len() > SHOWN).then(|| format!("and {} more", plan.skipped.len() - SHOWN)));
        let list = crate::terminal::plain(&lines.join("\n"), 2);
        let advice = "Run the lab for real, or add --skip-unsupported to leave these out.";
        return Err(Failure::new(BAD_INPUT, format!("a simulation cannot run:\n  {list}\n{advice}")));
    }
    super::require_duration(plan, "a simulation")
}

pub(super) fn simulate(plan: Plan, folder: &Folder, sinks: Vec<Sink>) -> anyhow::Result<Report> {
    let conclusion = meshbed_sim::simulate(plan, folder.events()?, sinks).context("cannot simulate")?;
    folder.conclude(conclusion)
}
