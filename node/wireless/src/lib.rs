//! nl80211, and the generic netlink under it, for the daemon and the lab.
//!
//! Only the attributes that are needed get decoded. wl-nl80211 0.8 decodes them all, and refuses every 802.11s
//! station for one of them.

pub mod genl;
mod nl80211;

pub use nl80211::{InterfaceType, Network, Nl80211, Station};
