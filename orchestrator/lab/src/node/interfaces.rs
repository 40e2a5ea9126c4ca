//! The indices and addresses of a node's wired interfaces, which follow from the plan.

use meshbed_model::Link;

/// The interface index of `eth0`, if there were one. Lower ones are left to the kernel's own devices.
pub(crate) const FIRST_INDEX: u32 = 100;

/// The index of the interface at one end of a wire.
pub(crate) fn wire_index(link: &Link, side: usize) -> u32 {
    FIRST_INDEX + link.ports[side]
}

pub(crate) fn wire_mac(link: &Link, side: usize) -> [u8; 6] {
    let ([_, _, a, b], [_, c, d, e]) =
        ((link.ends[side] as u32 + 1).to_be_bytes(), link.ports[side].to_be_bytes());
    [2, a, b, c, d, e]
}

pub(crate) fn wire_link_local(link: &Link, side: usize) -> std::net::Ipv6Addr {
    meshbed_protocols::ip::link_local_of(wire_mac(link, side))
}

/// The N of the `ethN` that has this interface index.
pub(crate) fn port_number(index: u32) -> Option<u32> {
    index.checked_sub(FIRST_INDEX).filter(|&number| number > 0)
}

/// The index and name of each interface in the calling thread's network namespace.
pub(crate) fn list() -> std::io::Result<Vec<(u32, String)>> {
    let all = nix::net::if_::if_nameindex()?;
    Ok(all.iter().map(|interface| (interface.index(), interface.name().to_string_lossy().into())).collect())
}
