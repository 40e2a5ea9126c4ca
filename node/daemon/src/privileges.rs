//! Giving up what was needed only to start.

use std::io;

use rustix::thread::{self, CapabilitySet, CapabilitySets};

/// Keeps CAP_NET_ADMIN, which every change of a route needs, and makes sure that nothing else comes back.
///
/// Capabilities belong to a thread. The daemon has only this one, and any later one inherits from it.
pub(crate) fn reduce() -> io::Result<()> {
    thread::set_no_new_privs(true)?;
    let held = thread::capabilities(None)?;
    if held.effective.contains(CapabilitySet::SETPCAP) {
        // The kernel may know of more capabilities than we do, and refuses the first that it does not.
        let mut all = (0..u64::BITS).map(|bit| CapabilitySet::from_bits_retain(1 << bit));
        match all.try_for_each(thread::remove_capability_from_bounding_set) {
            Err(rustix::io::Errno::INVAL) => {}
            outcome => outcome?,
        }
    }
    // With nothing inheritable, the kernel empties the ambient set too.
    let kept = held.permitted & CapabilitySet::NET_ADMIN;
    let sets = CapabilitySets { effective: kept, permitted: kept, inheritable: CapabilitySet::empty() };
    Ok(thread::set_capabilities(None, sets)?)
}
