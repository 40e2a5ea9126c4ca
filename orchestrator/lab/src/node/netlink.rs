//! An rtnetlink connection that the runtime serves.

use std::io;

use rtnetlink::Handle;
use rtnetlink::sys::AsyncSocket;
use tokio::task::AbortHandle;

/// The kernel may grant less.
const RECEIVE_BUFFER: libc::c_int = 4 << 20;

/// It speaks to the network namespace in which it was opened.
pub(crate) struct Netlink {
    pub handle: Handle,
    task: AbortHandle,
}

impl Netlink {
    pub(crate) fn open() -> io::Result<Self> {
        let (mut connection, handle, _) = rtnetlink::new_connection()?;
        connection.socket_mut().socket_mut().set_rx_buf_sz(RECEIVE_BUFFER)?;
        Ok(Self { handle, task: tokio::spawn(connection).abort_handle() })
    }
}

impl Drop for Netlink {
    fn drop(&mut self) {
        self.task.abort();
    }
}
