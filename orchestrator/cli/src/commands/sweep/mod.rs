//! `meshbed sweep`

mod failures;
mod grid;
mod store;
mod table;

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, bail};
use indicatif::{ProgressBar, ProgressStyle};
use meshbed_model::Plan;
use meshbed_record::sweep::{Comparison, Group};

use self::grid::{Grid, Run, Shard, Vary};
use self::store::Store;
use super::{Changes, sim};
use crate::failure::{FAILED, Failure, Outcome};
use crate::folder::Folder;
use crate::guest;
use crate::terminal::{counted, print, print_status};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A lab file, or a topology that can be imported
    lab: PathBuf,
    /// A key and the values to try, as in routing.metric=rtt,hop; may be repeated
    #[arg(long, value_name = "KEY=A,B")]
    vary: Vec<Vary>,
    /// How many seeds to run each combination with, from the lab's seed on
    #[arg(long, value_name = "N", default_value = "1")]
    seeds: NonZero<usize>,
    #[command(flatten)]
    changes: Changes,
    /// Simulates the runs, several at a time
    #[arg(long, conflicts_with = "vm")]
    sim: bool,
    /// Leaves out what cannot be simulated
    #[arg(long, requires = "sim")]
    skip_unsupported: bool,
    /// How many runs go at once [default: one per core with --sim, and otherwise 1]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZero<usize>>,
    /// Does only part I of N, from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Takes over the finished runs in other folders of this sweep
    #[arg(long, value_name = "DIR", num_args = 1..)]
    merge: Vec<PathBuf>,
    /// The sweep's folder. Runs that are in it are not repeated [default: one under runs/ named after the sweep]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// What carries impaired links
    #[arg(long, value_parser = super::ENGINES, default_value = "auto", conflicts_with = "sim")]
    engine: String,
    /// A sweep has no dashboard; this lets one command line serve `run` too
    #[arg(long, hide = true)]
    no_dashboard: bool,
    #[command(flatten)]
    guest: guest::Flags,
}

pub(crate) fn main(args: Args) -> Outcome {
    let grid = Grid::new(&args)?;
    if args.guest.wants_guest() {
        return args.guest.run(args.out.as_deref(), || Ok(None));
    }
    let store = Store::open(args.out.as_deref(), &grid)?;
    for other in &args.merge {
        store.merge(other, &grid)?;
    }
    let mine = |&(index, _): &(usize, Run)| args.shard.is_none_or(|shard| shard.has(index));
    let (mut done, mut waiting) = (0, Vec::new());
    for (_, run) in grid.runs().enumerate().filter(mine) {
        match store.report(run)? {
            Some(_) => done += 1,
            None => waiting.push(run),
        }
    }
    print_status(format_args!(
        "{} to do, {done} done before, in {}",
        counted(waiting.len(), "run"),
        store.path().display()
    ));

    let outcome = run_all(&waiting, &args, &grid, &store);
    let comparison = compare(&grid, &store)?;
    store.write_summaries(&comparison)?;
    table::show(&comparison);
    failures::show(&comparison, &store, if args.sim { "sim" } else { "run" });
    print(format_args!(
        "\n{}. Every figure, and plots: {}",
        comparison.progress(),
        store.path().join("sweep.html").display()
    ));
    outcome?;
    Ok(if comparison.reports().all(|report| report.passed) { 0 } else { FAILED }.into())
}

/// Does the runs, and stops at the first that breaks.
fn run_all(runs: &[Run], args: &Args, grid: &Grid<'_>, store: &Store) -> Result<(), Failure> {
    let template =
        ProgressStyle::with_template("{wide_bar} {pos}/{len}, {eta} to go").expect("a valid template");
    let (bar, next) = (ProgressBar::new(runs.len() as u64).with_style(template), AtomicUsize::new(0));
    let one = |run: Run| -> Result<(), Failure> {
        let plan = grid.plan(run)?;
        let produce = |out: &Path| match args.sim {
            true => Ok(sim::simulate(plan.clone(), &Folder::create(Some(out), &plan)?, Vec::new())?.error),
            false => emulate(&plan, out, &args.engine),
        };
        Ok(store.produce(run, produce)?)
    };
    let worker = || {
        while let Some(&run) = runs.get(next.fetch_add(1, Ordering::Relaxed)) {
            one(run).inspect_err(|_| next.store(runs.len(), Ordering::Relaxed))?;
            bar.inc(1);
        }
        Ok(())
    };
    // Emulated runs would disturb each other's timing.
    let jobs =
        args.jobs.or(std::thread::available_parallelism().ok().filter(|_| args.sim)).map_or(1, NonZero::get);
    bar.tick();
    let outcome = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..jobs.min(runs.len())).map(|_| scope.spawn(worker)).collect();
        workers
            .into_iter()
            .try_for_each(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    bar.finish_and_clear();
    outcome
}

/// Runs a lab in a process of its own, as a sandbox can be entered only once. Returns why it broke, if it did.
fn emulate(plan: &Plan, out: &Path, engine: &str) -> anyhow::Result<Option<String>> {
    let lab = out.with_file_name("lab.yaml");
    std::fs::write(&lab, plan.to_yaml()).with_context(|| format!("cannot write {}", lab.display()))?;
    let mut command = Command::new("/proc/self/exe");
    command.args(["run", "--no-dashboard", "--engine", engine, "--out"]).arg(out).arg("--").arg(lab);
    meshbed_lab::end_with_this_thread(command.stdin(Stdio::null()));
    let output = command.output().context("cannot start a run")?;
    let said = String::from_utf8_lossy(&output.stderr);
    match output.status.code() {
        Some(0 | 1) => Ok(None),
        Some(_) => Ok(Some(said.rsplit_once("error: ").map_or(&*said, |(_, cause)| cause).trim().into())),
        None => bail!("a run was killed"),
    }
}

fn compare(grid: &Grid<'_>, store: &Store) -> Result<Comparison, Failure> {
    let mut groups: Vec<_> = grid
        .combinations
        .iter()
        .map(|values| Group { values: values.clone(), reports: Vec::new() })
        .collect();
    for run in grid.runs() {
        groups[run.combination].reports.extend(store.report(run)?);
    }
    Ok(Comparison { name: grid.name.clone(), keys: grid.keys(), groups, planned: grid.runs().count() })
}
