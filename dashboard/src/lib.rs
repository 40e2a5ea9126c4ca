//! The web dashboard: an HTTP and WebSocket server, and the page that it embeds.

mod api;
mod archive;
mod charts;
mod feed;
mod guard;
mod metrics;
mod node;
mod page;
mod random;
mod recording;
mod series;
mod site;
mod steering;

use std::fs::File;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Context;
use meshbed_record::{Event, Sink};
use tokio::sync::{mpsc, oneshot};

use self::feed::RunState;
use self::guard::Guard;
pub use self::recording::Recording;
pub use self::site::Steering;
use self::site::{Site, Source};

const DEFAULT_PORT: u16 = 8642;
/// How long clients get to fetch the last events.
const SHUTDOWN_GRACE: Duration = Duration::from_millis(500);

/// A running server. It has a thread of its own, and shares nothing with the lab but a queue of events, so that
/// no client can hold up the lab.
pub struct Dashboard {
    url: String,
    site: Arc<Site>,
    events: mpsc::UnboundedSender<Event>,
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Dashboard {
    /// Listens on `address`, or without one on the first free loopback port from 8642 on.
    pub fn start(address: Option<SocketAddr>) -> anyhow::Result<Self> {
        Self::serve(address, None)
    }

    /// Like [`start`](Self::start), for a run that is over.
    pub fn replay(address: Option<SocketAddr>, recording: Recording) -> anyhow::Result<Self> {
        let dashboard = Self::serve(address, Some(recording.run))?;
        dashboard.site.attach(recording.source);
        Ok(dashboard)
    }

    fn serve(address: Option<SocketAddr>, recorded: Option<RunState>) -> anyhow::Result<Self> {
        let listener = listen(address)?;
        listener.set_nonblocking(true)?;
        let guard = Guard::new(listener.local_addr()?)?;
        let (url, site) = (guard.url(), Arc::new(Site::new(recorded)?));
        let routes = api::routes().merge(steering::routes()).with_state(Arc::clone(&site));
        let guarded = axum::middleware::from_fn_with_state(Arc::new(guard), guard::check);
        let app = routes.merge(page::routes()).layer(guarded);

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        let ((stop, stopped), (events, mut queue)) = (oneshot::channel(), mpsc::unbounded_channel());
        let served = Arc::clone(&site);
        let serve = move || {
            // A small event must not wait for the acknowledgement of the one before it.
            let listener =
                axum::serve::ListenerExt::tap_io(listener, |stream| drop(stream.set_nodelay(true)));
            runtime.spawn(axum::serve(listener, app).into_future());
            runtime.block_on(async {
                tokio::select! {
                    () = served.feed.follow(&mut queue) => {}
                    _ = stopped => {}
                }
                queue.close();
                served.feed.follow(&mut queue).await;
                tokio::time::timeout(SHUTDOWN_GRACE, served.feed.wait_for_no_clients()).await.ok();
            });
            runtime.shutdown_background();
        };
        let thread = std::thread::Builder::new().name("dashboard".into()).spawn(serve);
        Ok(Self { url, site, events, stop, thread: thread? })
    }

    /// Where to point a browser.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Shows the run that records itself in `folder`, whose `events.jsonl` must exist, and lets users steer it.
    pub fn attach(&self, folder: &Path, steering: impl Steering + 'static) -> anyhow::Result<Sink> {
        let path = folder.join("events.jsonl");
        let file = File::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
        self.site.attach(Source::new(file, Some(folder), Some(Box::new(steering))));
        let events = self.events.clone();
        Ok(Box::new(move |event, _| drop(events.send(event.clone()))))
    }

    /// Shows a run that goes on elsewhere, given each line of its `events.jsonl`.
    pub fn watch(&self) -> anyhow::Result<impl FnMut(&[u8]) + use<>> {
        let copy = tempfile::tempfile().context("cannot make a temporary file")?;
        self.site.attach(Source::new(copy.try_clone()?, None, None));
        let (events, mut length) = (self.events.clone(), 0);
        Ok(move |line: &[u8]| {
            // On a full disk the past is lost, and the present is still shown.
            if copy.write_all_at(line, length).is_ok() {
                length += line.len() as u64;
            }
            serde_json::from_slice(line).into_iter().for_each(|event| drop(events.send(event)));
        })
    }

    /// Lets clients see the run's end, and stops.
    pub fn stop(self) {
        self.stop.send(()).ok();
        self.thread.join().ok();
    }

    /// Serves until the process is ended.
    pub fn wait(self) {
        self.thread.join().ok();
    }
}

fn listen(address: Option<SocketAddr>) -> anyhow::Result<TcpListener> {
    match address {
        Some(address) => TcpListener::bind(address).with_context(|| format!("cannot listen on {address}")),
        None => {
            let ports = (DEFAULT_PORT..DEFAULT_PORT + 100).chain([0]);
            let addresses: Vec<_> = ports.map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port))).collect();
            TcpListener::bind(&*addresses).context("cannot listen on loopback")
        }
    }
}
