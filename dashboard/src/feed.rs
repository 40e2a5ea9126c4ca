//! The state of the run, and the events that change it, for any number of clients.

use std::sync::{Mutex, MutexGuard, PoisonError};

use axum::extract::ws::Utf8Bytes;
use meshbed_record::{Event, Kind, State};
use serde::Serialize;
use tokio::sync::{broadcast, mpsc, watch};

use crate::charts::RunCharts;

/// How many events a client may fall behind before it is given a new snapshot instead.
const BACKLOG: usize = 4096;

/// All that is kept in memory of the events so far. Its size does not depend on the length of the run.
#[derive(Default)]
pub(crate) struct RunState {
    pub state: State,
    pub charts: RunCharts,
}

impl RunState {
    pub(crate) fn apply(&mut self, event: &Event) {
        self.state.apply(event);
        self.charts.apply(event);
    }
}

pub(crate) struct Feed {
    run: Mutex<RunState>,
    events: broadcast::Sender<Published>,
    started: watch::Sender<bool>,
}

#[derive(Clone)]
pub(crate) struct Published {
    pub json: Utf8Bytes,
    pub last: bool,
}

pub(crate) fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("events and states have only string keys")
}

impl Feed {
    pub(crate) fn new(recorded: Option<RunState>) -> Self {
        let (events, started) = (broadcast::Sender::new(BACKLOG), watch::Sender::new(recorded.is_some()));
        Self { run: Mutex::new(recorded.unwrap_or_default()), events, started }
    }

    fn lock(&self) -> MutexGuard<'_, RunState> {
        self.run.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Publishes what comes, until the queue is closed and empty.
    pub(crate) async fn follow(&self, queue: &mut mpsc::UnboundedReceiver<Event>) {
        let mut events = Vec::new();
        // All at once, so that the queue cannot grow while clients take their turns.
        while queue.recv_many(&mut events, usize::MAX).await > 0 {
            events.drain(..).for_each(|event| self.publish(&event));
        }
    }

    fn publish(&self, event: &Event) {
        let mut run = self.lock();
        run.apply(event);
        match event.kind {
            Kind::Start { .. } => drop(self.started.send_replace(true)),
            // These grow with the square of the lab. Clients ask for the one path they show.
            Kind::Routes { .. } => {}
            _ if self.events.receiver_count() == 0 => {}
            _ => {
                drop(self.events.send(Published { json: json(event).into(), last: run.state.end.is_some() }))
            }
        }
    }

    /// Looks at the run, once the lab is built.
    pub(crate) async fn read<T>(&self, look: impl FnOnce(&RunState) -> T) -> T {
        self.started.subscribe().wait_for(|&started| started).await.ok();
        look(&self.lock())
    }

    /// A `snapshot` of the state now, and exactly the events after it.
    pub(crate) async fn subscribe(
        &self,
        snapshot: impl FnOnce(&State) -> Published,
    ) -> (Published, broadcast::Receiver<Published>) {
        self.read(|run| (snapshot(&run.state), self.events.subscribe())).await
    }

    /// Waits until no client is left.
    pub(crate) async fn wait_for_no_clients(&self) {
        self.events.closed().await;
    }
}
