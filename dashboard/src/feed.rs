//! The state of the run, and the events that change it, for any number of clients.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::extract::ws::Utf8Bytes;
use meshbed_record::{Event, Kind, State, layout};
use serde::Serialize;
use tokio::sync::{OnceCell, broadcast, watch};

/// How many events a client may fall behind before it is given a new snapshot instead.
const BACKLOG: usize = 4096;

pub(crate) struct Feed {
    state: Mutex<State>,
    events: broadcast::Sender<Published>,
    started: watch::Sender<bool>,
    layout: OnceCell<Arc<[[f64; 2]]>>,
}

#[derive(Clone)]
pub(crate) struct Published {
    pub json: Utf8Bytes,
    pub last: bool,
}

#[derive(Serialize)]
struct Snapshot<'a> {
    r#type: &'static str,
    #[serde(flatten)]
    state: &'a State,
    layout: &'a [[f64; 2]],
}

fn json(value: &impl Serialize) -> Utf8Bytes {
    serde_json::to_string(value).expect("events and states have only string keys").into()
}

impl Feed {
    pub(crate) fn new() -> Self {
        let (events, started) = (broadcast::Sender::new(BACKLOG), watch::Sender::new(false));
        Self { state: Mutex::default(), events, started, layout: OnceCell::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn publish(&self, event: &Event) {
        let mut state = self.lock();
        state.apply(event);
        match event.kind {
            Kind::Start { .. } => drop(self.started.send_replace(true)),
            // These grow with the square of the lab. Clients ask for the one path they show.
            Kind::Routes { .. } => {}
            _ if self.events.receiver_count() == 0 => {}
            _ => drop(self.events.send(Published { json: json(event), last: state.end.is_some() })),
        }
    }

    /// Looks at the state, once the lab is built.
    pub(crate) async fn read<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        self.started.subscribe().wait_for(|&started| started).await.ok();
        look(&self.lock())
    }

    /// The state now, and exactly the events after it.
    pub(crate) async fn subscribe(&self) -> (Published, broadcast::Receiver<Published>) {
        let layout = self
            .layout
            .get_or_init(async || layout(&self.read(|state| state.lab.clone()).await).into())
            .await;
        let snapshot = |state: &State| Published {
            json: json(&Snapshot { r#type: "snapshot", state, layout }),
            last: state.end.is_some(),
        };
        self.read(|state| (snapshot(state), self.events.subscribe())).await
    }

    /// Waits until no client is left.
    pub(crate) async fn deserted(&self) {
        self.events.closed().await;
    }
}
