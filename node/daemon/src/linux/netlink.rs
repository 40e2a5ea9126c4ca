//! Talking rtnetlink, for the daemon and for whoever watches it.

use std::io;
use std::pin::Pin;

use futures_util::{FutureExt, Stream, StreamExt};
use rtnetlink::packet_core::NetlinkPayload;
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::sys::AsyncSocket;
use rtnetlink::{Handle, MulticastGroup};
use tokio::task::AbortHandle;

/// The kernel may grant less.
const RECEIVE_BUFFER: usize = 4 << 20;

/// A connection to the network namespace in which it was opened.
pub struct Netlink {
    /// For requests.
    pub handle: Handle,
    notifications: Pin<Box<dyn Stream<Item = Notification> + Send + Sync>>,
    task: AbortHandle,
}

/// Something that the kernel announced, or `None` if it had to drop some announcements.
pub type Notification = Option<RouteNetlinkMessage>;

impl Netlink {
    /// Connects, and subscribes to `groups`. It needs a Tokio runtime.
    pub fn open(groups: &[MulticastGroup]) -> io::Result<Self> {
        let (mut connection, handle, messages) = rtnetlink::new_multicast_connection(groups)?;
        connection.socket_mut().socket_mut().set_rx_buf_sz(RECEIVE_BUFFER as libc::c_int)?;
        let notifications = messages.map(|(message, _)| match message.payload {
            NetlinkPayload::InnerMessage(inner) => Some(inner),
            _ => None,
        });
        Ok(Self {
            handle,
            notifications: Box::pin(notifications),
            task: tokio::spawn(connection).abort_handle(),
        })
    }

    /// Waits for an announcement.
    pub async fn notification(&mut self) -> Notification {
        match self.notifications.next().await {
            Some(notification) => notification,
            None => std::future::pending().await,
        }
    }

    /// An announcement that is already here.
    pub fn pending_notification(&mut self) -> Option<Notification> {
        self.notifications.next().now_or_never().flatten()
    }
}

impl Drop for Netlink {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The `errno` behind a failed request.
pub fn errno(error: &rtnetlink::Error) -> Option<i32> {
    if let rtnetlink::Error::NetlinkError(message) = error { Some(message.raw_code().abs()) } else { None }
}
