//! Models of links and of traffic. They see only times and lengths.

mod loss;
mod sender;
mod wire;

pub use sender::send_times;
pub use wire::{Delivery, Fate, Wire};
