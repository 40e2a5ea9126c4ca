//! Links `meshbed` at a fixed address.
//!
//! A lab runs this binary once for every node. Loaded at a random address, each copy would rewrite its own 400 KiB
//! of pointers, which is more than a daemon's heap. `meshbed-node`, which faces real networks, stays relocatable.

use std::env::var;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let is_static = var("CARGO_CFG_TARGET_FEATURE").is_ok_and(|features| features.contains("crt-static"));
    if var("CARGO_CFG_TARGET_ENV").is_ok_and(|library| library == "gnu") && !is_static {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
