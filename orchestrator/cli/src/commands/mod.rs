//! One file per command, and the flags that several share.

pub(crate) mod check;
pub(crate) mod demo;
pub(crate) mod doctor;
pub(crate) mod exec;
pub(crate) mod run;

use meshbed_model::Override;

/// Flags that change what a lab file says.
#[derive(clap::Args)]
struct Changes {
    /// How long to run, as in 90s or 5min
    #[arg(long, value_name = "D")]
    duration: Option<String>,
    /// The seed of every random choice
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Overrides one key of the lab, as in routing.metric=etx; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
}

impl Changes {
    fn overrides(&self) -> Vec<Override> {
        let flags = [("duration", self.duration.clone()), ("seed", self.seed.map(|seed| seed.to_string()))];
        let flags = flags
            .into_iter()
            .filter_map(|(key, value)| value.map(|v| Override::new(format!("--{key} {v}"), key, &v)));
        self.set.iter().cloned().chain(flags).collect()
    }
}
