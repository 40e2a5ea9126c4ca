//! The machine that a lab runs on: its limits, its programs and its CPUs.

pub(crate) mod limits;
pub(crate) mod priority;
pub(crate) mod programs;
pub(crate) mod saturation;
