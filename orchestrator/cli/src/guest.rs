//! `--vm`: the same command again, in a guest.

use std::io::{BufWriter, Write, stderr, stdout};
use std::path::{Path, PathBuf};

use anyhow::Context;
use meshbed_dashboard::Dashboard;
use meshbed_lab::vm::{self, Guest, Job, Kernel, Signals, Stream};
use meshbed_record::Sink;

use crate::failure::{BAD_INPUT, Failure, Outcome};
use crate::terminal::print_status;

#[derive(clap::Args)]
pub(crate) struct Flags {
    /// Runs in a QEMU guest, on a stock kernel that has netem and hwsim
    #[arg(long)]
    vm: bool,
    /// The guest's kernel image, with its modules in a lib/modules above it [default: an installed one]
    #[arg(long, value_name = "FILE", requires = "vm")]
    kernel: Option<PathBuf>,
}

impl Flags {
    /// Whether the command has yet to move into a guest.
    pub(crate) fn wants_guest(&self) -> bool {
        self.vm && !vm::is_guest()
    }

    /// Whether it has.
    pub(crate) fn is_inside(&self) -> bool {
        self.vm && vm::is_guest()
    }

    /// Runs this process's command line in a guest, which can write to `out`, or without it to `runs`.
    pub(crate) fn run(
        &self,
        out: Option<&Path>,
        dashboard: impl FnOnce() -> anyhow::Result<Option<Dashboard>>,
    ) -> Outcome {
        let kernel = match &self.kernel {
            Some(image) => {
                Kernel::open(image).map_err(|error| Failure::new(BAD_INPUT, error.context("--kernel")))?
            }
            None => Kernel::find()?,
        };
        vm::qemu()?;
        let (signals, dashboard) = (Signals::catch()?, dashboard()?);
        let mut show = dashboard.as_ref().map(Dashboard::watch).transpose()?;
        let out = out.unwrap_or("runs".as_ref());
        let output = std::fs::create_dir_all(out).and_then(|()| out.canonicalize());
        let mut environment: Vec<_> = std::env::vars_os().collect();
        if console::colors_enabled() && console::colors_enabled_stderr() {
            environment.push(("CLICOLOR_FORCE".into(), "1".into()));
        }
        let job = Job {
            program: None,
            arguments: std::env::args_os().skip(1).collect(),
            environment,
            folder: std::env::current_dir().context("cannot find the current folder")?.into(),
            output: Some(output.with_context(|| format!("cannot make {}", out.display()))?.into()),
        };

        print_status(format_args!("booting Linux {}", kernel.release()));
        let guest = Guest::boot(&kernel, "/proc/self/exe".as_ref(), &job, Some(&signals))?;
        print_status(if guest.accelerated {
            "guest:     KVM"
        } else {
            "guest:     emulated, so times are not to be trusted"
        });
        dashboard.iter().for_each(|dashboard| print_status(format_args!("dashboard: {}", dashboard.url())));
        let mut line = Vec::new();
        let status = guest.follow(|stream, bytes| match stream {
            // A reader that has gone away is no reason to stop.
            Stream::Output => drop(stdout().write_all(bytes)),
            Stream::Error => drop(stderr().write_all(bytes)),
            Stream::Events => {
                for part in bytes.split_inclusive(|&byte| byte == b'\n') {
                    line.extend(part);
                    if line.ends_with(b"\n") {
                        show.iter_mut().for_each(|show| show(&line));
                        line.clear();
                    }
                }
            }
        });
        dashboard.into_iter().for_each(Dashboard::stop);
        Ok(status?.into())
    }
}

/// In a guest, sends the events to the dashboard, which is the host's.
pub(crate) fn sink() -> anyhow::Result<Sink> {
    let mut pipe = BufWriter::new(vm::events().context("cannot reach the host")?);
    Ok(Box::new(move |event, _| {
        // If the host has gone, so will the guest.
        serde_json::to_writer(&mut pipe, event).ok();
        pipe.write_all(b"\n").and_then(|()| pipe.flush()).ok();
    }))
}
