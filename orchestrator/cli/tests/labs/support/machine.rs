//! Which tests may run at the same time.
//!
//! `scripts/test` runs each kind in a pass of its own, and tells them apart by how their names start.

use std::sync::{Condvar, Mutex, PoisonError};

#[derive(Clone, Copy, PartialEq)]
enum Load {
    Shared,
    Quiet,
    Alone,
}

/// The kind of the tests that are running, and their number.
static RUNNING: Mutex<(Load, usize)> = Mutex::new((Load::Shared, 0));
static FINISHED: Condvar = Condvar::new();

pub(crate) struct Machine(());

fn hold(load: Load, prefix: &str) -> Machine {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or_default().rsplit("::").next().unwrap();
    assert!(test.starts_with(prefix) || test == "main", "this test's name must start with `{prefix}`");
    let is_taken =
        |&mut (kind, count): &mut (Load, usize)| count > 0 && (kind != load || load == Load::Alone);
    let running = RUNNING.lock().unwrap_or_else(PoisonError::into_inner);
    let mut running = FINISHED.wait_while(running, is_taken).unwrap_or_else(PoisonError::into_inner);
    *running = (load, running.1 + 1);
    Machine(())
}

impl Drop for Machine {
    fn drop(&mut self) {
        RUNNING.lock().unwrap_or_else(PoisonError::into_inner).1 -= 1;
        FINISHED.notify_all();
    }
}

/// Held by a test that runs a lab, and passes however busy the machine is.
pub(crate) fn shared_machine() -> Machine {
    hold(Load::Shared, "")
}

/// Held by a test that measures time, and itself needs little of the CPU. Only its like run beside it.
pub(crate) fn quiet_machine() -> Machine {
    // An emulated guest has too little for two of them.
    hold(if super::guest::is_inside() { Load::Alone } else { Load::Quiet }, "quiet_")
}

/// Held by a test that needs every core.
pub(crate) fn whole_machine() -> Machine {
    hold(Load::Alone, "alone_")
}
