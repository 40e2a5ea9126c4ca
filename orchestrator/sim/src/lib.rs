//! Runs a plan in virtual time, with the routers, link models and recorder of a real run.
//!
//! Only the kernel is replaced. Forwarding takes no time, and there is no neighbour discovery.

mod event_queue;
mod links;
mod nodes;
mod simulation;
mod unsupported;

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use meshbed_model::{Observer, Plan};
use meshbed_record::{Conclusion, Recorder, Sink};

pub use self::unsupported::remove_unsupported;

/// Simulates `plan` to the end of its duration. The same plan always writes the same `events`.
///
/// Fails if the plan has no duration, or holds something that [`remove_unsupported`] would remove.
pub fn simulate(plan: Plan, events: Box<dyn Write>, sinks: Vec<Sink>) -> io::Result<Conclusion> {
    let end = plan.duration.filter(|_| remove_unsupported(plan.clone()) == plan);
    let end =
        end.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, "this plan cannot be simulated"))?;
    // Nothing that can be simulated forwards outside its routes, and those tell more than probes.
    let plan = Arc::new(Plan { observe: plan.observe.and(Some(Observer::Routes)), ..plan });
    let mut recorder = Recorder::start(Arc::clone(&plan), "sim", Duration::ZERO, events, sinks);
    plan.observe_interval.into_iter().for_each(|interval| recorder.observe_every(interval));
    Ok(simulation::Simulation::new(plan, recorder).run(end))
}
