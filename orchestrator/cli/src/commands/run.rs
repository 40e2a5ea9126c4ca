//! `meshbed run`

use std::net::SocketAddr;
use std::path::PathBuf;

use meshbed_dashboard::Dashboard;
use meshbed_lab::{Engine, Lab, Output, Registration, Requests, Sandbox, preflight};
use meshbed_model::Plan;
use meshbed_record::Sink;

use super::Changes;
use crate::failure::Outcome;
use crate::folder::Folder;
use crate::steering::LabSteering;
use crate::terminal::print_status;
use crate::{guest, progress, summary};

/// Starts the line that tells `up` that the lab is built. The lab's name follows.
pub(super) const READY: &str = "\0ready ";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A lab file, or a topology that can be imported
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
    /// What carries impaired wires; auto is netem where the kernel has it
    #[arg(long, value_parser = super::ENGINES, default_value = "auto")]
    engine: String,
    /// Where the dashboard listens [default: 127.0.0.1:8642, or the next free port]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Option<SocketAddr>,
    /// Runs without the dashboard
    #[arg(long, conflicts_with = "listen")]
    no_dashboard: bool,
    #[command(flatten)]
    guest: guest::Flags,
    /// Whether `up` waits to hear that the lab is built.
    #[arg(skip)]
    awaited: bool,
}

pub(crate) fn main(args: Args) -> Outcome {
    run(Plan::load(&args.lab, &args.changes.overrides())?, &args.options)
}

/// Runs the lab for `up`: until it is ended, unless a flag says how long.
pub(super) fn in_background(mut args: Args) -> Outcome {
    let mut plan = Plan::load(&args.lab, &args.changes.overrides())?;
    plan.duration = plan.duration.filter(|_| args.changes.duration.is_some());
    args.options.awaited = true;
    run(plan, &args.options)
}

/// Runs a plan from start to summary.
pub(super) fn run(plan: Plan, options: &Options) -> Outcome {
    Folder::check(options.out.as_deref())?;
    let dashboard = || (!options.no_dashboard).then(|| Dashboard::start(options.listen)).transpose();
    if options.guest.wants_guest() {
        return options.guest.run(options.out.as_deref(), dashboard);
    }
    preflight::check(&plan)?;
    let docker = preflight::prepare_docker(&plan, progress::pulls())?;
    let sandbox = Sandbox::enter()?;
    let wanted = [Engine::Netem, Engine::Builtin].into_iter().find(|engine| engine.name() == options.engine);
    let engine = preflight::choose_engine(&sandbox, &plan, wanted)?;
    let registration = Registration::claim(&sandbox, &plan.name)?;
    let dashboard = if options.guest.is_inside() { None } else { dashboard()? };
    let folder = Folder::create(options.out.as_deref(), &plan)?;

    progress::notes(&plan);
    if let Some(dashboard) = &dashboard {
        print_status(format_args!("dashboard: {}", dashboard.url()));
    }
    if !options.guest.is_inside() {
        print_status(format_args!("shell:     meshbed exec {} {}", registration.name(), plan.nodes[0].name));
    }
    print_status("");

    let mut requests = Requests::new();
    requests.note("name", registration.name());
    requests.note(
        "output",
        std::path::absolute(folder.path()).ok().map(|path| path.to_string_lossy().into_owned()),
    );
    requests.note("dashboard", dashboard.as_ref().map(Dashboard::url));

    let to_host = (options.guest.is_inside() && !options.no_dashboard).then(guest::sink).transpose()?;
    let mut ready = options.awaited.then(|| format!("{READY}{}", registration.name()));
    let to_waiter: Sink = Box::new(move |_, _| ready.take().into_iter().for_each(print_status));
    let events = folder.events()?;
    let to_page =
        dashboard.as_ref().map(|dashboard| dashboard.attach(folder.path(), LabSteering(requests.control())));
    let sinks =
        to_page.transpose()?.into_iter().chain(to_host).chain([progress::sink(), to_waiter]).collect();
    let output = Output { events, logs: folder.logs()?, sinks };
    let report =
        folder.conclude(Lab { plan: plan.into(), engine, registration, docker, requests }.run(output)?);
    if let Some(dashboard) = dashboard {
        dashboard.stop();
    }
    let report = report?;
    summary::show(&report, folder.path());
    super::verdict(&report)
}
