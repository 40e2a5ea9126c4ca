//! Makes a node finish its packets before they enter a link.

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

const ETHTOOL_STXCSUM: u32 = 0x17;
const ETHTOOL_SSG: u32 = 0x19;

/// Turns checksum offload off, and with it segmentation offload, on an interface of this namespace.
///
/// Otherwise the engine would see 64 KB buffers without checksums, and one loss would drop 40 packets.
/// The kernel still builds such buffers, and splits them after the interface's qdisc.
pub(crate) fn disable(interface: &str) -> io::Result<()> {
    turn_off(interface, ETHTOOL_STXCSUM)
}

/// Makes each packet leave in one piece of memory. netem corrupts only the first, which may be just the headers.
pub(super) fn disable_scatter_gather(interface: &str) -> io::Result<()> {
    turn_off(interface, ETHTOOL_SSG)
}

fn turn_off(interface: &str, feature: u32) -> io::Result<()> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    let mut command = [feature, 0];
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_data: command.as_mut_ptr().cast() };
    let mut request = libc::ifreq { ifr_name: [0; libc::IFNAMSIZ], ifr_ifru };
    for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
        *slot = byte as libc::c_char;
    }
    #[expect(unsafe_code)]
    // SAFETY: the request has a terminated name, and points at a `struct ethtool_value` that outlives the call.
    let status = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) };
    Ok(nix::Error::result(status).map(drop)?)
}
