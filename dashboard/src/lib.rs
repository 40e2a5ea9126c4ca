//! The web dashboard: an HTTP and WebSocket server, and the page that it embeds.

mod api;
mod feed;
mod guard;
mod page;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Context;
use meshbed_record::{Event, Sink};
use tokio::sync::oneshot;

use self::feed::Feed;
use self::guard::Guard;

const DEFAULT_PORT: u16 = 8642;
/// How long clients get to fetch the last events.
const FAREWELL: Duration = Duration::from_millis(500);

/// A running server. It has a thread of its own, so that no client can hold up the lab.
pub struct Dashboard {
    url: String,
    feed: Arc<Feed>,
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Dashboard {
    /// Listens on `address`, or without one on the first free loopback port from 8642 on.
    pub fn start(address: Option<SocketAddr>) -> anyhow::Result<Self> {
        let listener = match address {
            Some(address) => {
                TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))
            }
            None => {
                let ports = (DEFAULT_PORT..DEFAULT_PORT + 100).chain([0]);
                let addresses: Vec<_> =
                    ports.map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port))).collect();
                TcpListener::bind(&*addresses).context("cannot listen on loopback")
            }
        }?;
        listener.set_nonblocking(true)?;
        let guard = Guard::new(listener.local_addr()?)?;
        let (url, feed) = (guard.url(), Arc::new(Feed::new()));
        let routes = api::routes(Arc::clone(&feed)).merge(page::routes());
        let app = routes.layer(axum::middleware::from_fn_with_state(Arc::new(guard), guard::check));

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
        let ((stop, stopped), watched) = (oneshot::channel(), Arc::clone(&feed));
        let serve = move || {
            runtime.spawn(axum::serve(listener, app).into_future());
            runtime.block_on(async {
                stopped.await.ok();
                tokio::time::timeout(FAREWELL, watched.deserted()).await.ok();
            });
            runtime.shutdown_background();
        };
        let thread = std::thread::Builder::new().name("dashboard".into()).spawn(serve);
        Ok(Self { url, feed, stop, thread: thread? })
    }

    /// Where to point a browser.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Takes the events of the run to show.
    pub fn sink(&self) -> Sink {
        let feed = Arc::clone(&self.feed);
        Box::new(move |event, _| feed.publish(event))
    }

    /// Takes one event of a run that goes on elsewhere.
    pub fn show(&self, event: &Event) {
        self.feed.publish(event);
    }

    /// Lets clients see the run's end, and stops.
    pub fn stop(self) {
        self.stop.send(()).ok();
        self.thread.join().ok();
    }
}
