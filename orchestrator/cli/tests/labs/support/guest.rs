//! Running tests in a guest, whose kernel has netem and hwsim.

use std::path::Path;

pub(crate) use meshbed_lab::vm::is_guest as is_inside;
use meshbed_lab::vm::{Guest, Job, Kernel};

use super::{MESHBED, text};

/// Where `scripts/kernel` unpacks one.
pub(crate) const UNPACKED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/kernel");

/// Runs this program's tests that match `filters` in a guest. At least `count` must, and all must pass.
pub(crate) fn test(filters: &[&str], count: usize) {
    let kernel = Kernel::open(&Path::new(UNPACKED).join("vmlinuz"))
        .or_else(|_| Kernel::find())
        .expect("run scripts/test");
    let job = Job {
        program: Some(std::env::current_exe().unwrap().into()),
        arguments: [filters, &["--test-threads", "3", "--nocapture"]]
            .concat()
            .into_iter()
            .map(Into::into)
            .collect(),
        environment: std::env::vars_os().collect(),
        folder: std::env::current_dir().unwrap().into(),
        output: None,
    };
    let mut output = Vec::new();
    let guest = Guest::boot(&kernel, MESHBED.as_ref(), &job, None).unwrap();
    let status = guest.follow(|_, bytes| {
        // The indent keeps whoever reads the results from counting these tests twice.
        print!("{}", text(bytes).replace('\n', "\n  | "));
        output.extend(bytes);
    });
    let output = text(&output);
    assert_eq!(status.unwrap(), 0);
    let passed =
        output.rsplit_once(" passed; ").and_then(|(start, _)| start.rsplit(' ').next()?.parse().ok());
    assert!(passed >= Some(count), "only {passed:?} tests ran");
}
