//! Link models. They see only times and lengths, and say what becomes of each packet.

mod loss;
mod wire;

pub use wire::{Delivery, Fate, Wire};
