//! The event stream of a run, and all that is concluded from it.
//!
//! A driver tells the [`Recorder`] what it sees and does what the recorder asks. Everything becomes an
//! [`Event`]; folding the events gives a [`State`], and the final state gives the [`Report`].

mod airtime;
mod availability;
mod event;
mod expectations;
mod fib;
mod flow_figures;
mod layout;
mod link_estimates;
mod meter;
mod observer;
mod packet_check;
pub mod pages;
mod policy;
mod probes;
mod radio_links;
mod radio_range;
mod reachability;
mod recorder;
mod repairs;
mod report;
mod routes;
mod state;
mod step;
pub mod sweep;
mod trace;
mod transit;
mod true_graph;
mod walk;

pub use event::{
    DatWindow, Ending, Estimate, Event, Kind, Lab, LabChannel, LabFlow, LabLink, LabNode, LinkSample,
    Measured, NodeState, Queue, QueueHop, RadioSample, Reception,
};
pub use fib::{
    LOCAL_TABLE, MAIN_TABLE, RouteChange, RouteEntry, RouteKind, Rule, RuleAction, TableRoute, Tables,
};
pub use flow_figures::{FlowFigures, PacketCounts};
pub use layout::layout;
pub use link_estimates::AdvertisedLink;
pub use meshbed_model::Family;
pub use meter::{Meter, Meters};
pub use observer::Faults;
pub use packet_check::{Ping, PingResult};
pub use policy::{Exception, NextHop, Policy};
pub use probes::{Probe, Round};
pub use reachability::{ProbeRound, Reachability};
pub use recorder::{Conclusion, Recorder, Sink};
pub use report::Report;
pub use state::{State, Verdict};
pub use step::Step;
pub use trace::{Outcome, Trace};

/// The version of `events.jsonl`, `report.json` and the dashboard's state.
pub const FORMAT: u32 = 1;

/// How long a driver gathers changes of route before the observer looks. This is its resolution.
pub const OBSERVE_DELAY: std::time::Duration = std::time::Duration::from_millis(10);
