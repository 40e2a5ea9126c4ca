//! The `meshbed` binary against the real kernel, real peer daemons and a real browser.
//!
//! These need root and the packages that `scripts/test` installs.
#![allow(clippy::unwrap_used, reason = "test helpers")]

mod backpressure;
mod cleanup;
mod commands;
mod compatibility;
mod daemon;
mod dashboard;
mod docker;
mod examples;
mod faults;
mod flows;
mod foreign;
mod hsls;
mod imports;
mod interop;
mod links;
mod live;
mod netem;
mod observer;
mod olsrv2;
mod package;
mod radios;
mod simulation;
mod support;
mod sweeps;
mod vm;
mod wifi;
