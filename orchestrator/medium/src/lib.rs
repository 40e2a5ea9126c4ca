//! Models of wires, radio channels and traffic. They see only times and lengths.

mod air;
mod loss;
mod sender;
mod wire;

pub use air::{Air, Destination, FRAME_OVERHEAD, Frame, Outcome, Path, Rate, Tally};
pub use loss::burst_transitions;
pub use sender::send_times;
pub use wire::{Delivery, ETHERNET_HEADER, Fate, Wire, queue_limit};
