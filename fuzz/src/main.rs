//! Hands the target named by `$FUZZ_TARGET` to libFuzzer, and puts its seeds in the folder `$FUZZ_CORPUS`.
//! Without a target, it prints their names.
#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs, process};

use libfuzzer_sys::{Corpus, fuzz_target};
use meshbed_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&dyn Target> = LazyLock::new(|| {
    let wanted = env::var("FUZZ_TARGET").ok();
    let found = TARGETS.iter().find(|(name, _)| wanted.as_deref() == Some(name));
    found.map(|&(_, target)| target).unwrap_or_else(|| {
        TARGETS.iter().for_each(|(name, _)| println!("{name}"));
        process::exit(wanted.is_some().into())
    })
});

fn plant(target: &dyn Target) {
    let Some(folder) = env::var_os("FUZZ_CORPUS").map(PathBuf::from) else { return };
    for (number, seed) in target.seeds().iter().enumerate() {
        fs::write(folder.join(format!("seed-{number}")), seed).expect("the corpus folder is writable");
    }
}

fuzz_target!(init: plant(*TARGET), |input: &[u8]| -> Corpus {
    if TARGET.run(input) { Corpus::Keep } else { Corpus::Reject }
});
