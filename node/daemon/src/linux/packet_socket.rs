//! The parts of `AF_PACKET` that no safe wrapper has.
#![expect(unsafe_code, reason = "socket2 and nix lack these options and this address")]

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Protocol, SockAddr, SockAddrStorage, Socket, Type};

/// The EtherType that stands for all.
pub const ALL_PROTOCOLS: u16 = libc::ETH_P_ALL as u16;

/// A socket for whole frames that does not block. It receives nothing until it is bound.
pub fn open() -> io::Result<Socket> {
    Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)
}

/// A socket that receives what every interface of this thread's network namespace sends and receives.
pub fn open_on_all_interfaces(kind: Type) -> io::Result<Socket> {
    Socket::new(Domain::PACKET, kind.nonblocking(), Some(Protocol::from(i32::from(ALL_PROTOCOLS.to_be()))))
}

/// Turns on one of the `PACKET_*` options.
pub fn enable(socket: &Socket, option: libc::c_int) -> io::Result<()> {
    let (on, level): (libc::c_int, _) = (1, libc::SOL_PACKET);
    // SAFETY: the option is one `int`, which is only read, and this one outlives the call.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, option, (&raw const on).cast(), size_of_val(&on) as _)
    };
    Ok(nix::errno::Errno::result(status).map(drop)?)
}

/// The address of one interface, as C has it.
pub fn raw_address(interface: u32, ethertype: u16) -> libc::sockaddr_ll {
    libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ethertype.to_be(),
        sll_ifindex: interface.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    }
}

/// The same, to bind or send to.
pub fn address(interface: u32, ethertype: u16) -> SockAddr {
    let (address, mut storage) = (raw_address(interface, ethertype), SockAddrStorage::zeroed());
    // SAFETY: the storage has room for any socket address, and the length given is that of this one.
    unsafe {
        *storage.view_as() = address;
        SockAddr::new(storage, size_of_val(&address) as _)
    }
}
