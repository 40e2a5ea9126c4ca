//! `meshbed view`

use std::net::SocketAddr;
use std::path::PathBuf;

use meshbed_dashboard::{Dashboard, Recording};

use crate::failure::{BAD_INPUT, Failure, Outcome};
use crate::terminal::{plain, print_status};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The output folder of a run or a simulation
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Where the dashboard listens [default: 127.0.0.1:8642, or the next free port]
    #[arg(long, value_name = "ADDR:PORT")]
    listen: Option<SocketAddr>,
}

pub(crate) fn main(args: Args) -> Outcome {
    let recording = Recording::open(&args.folder).map_err(|error| {
        let advice = "`view` takes the output folder of one run or simulation";
        Failure::new(BAD_INPUT, plain(&format!("{error:#}\n{advice}"), 7))
    })?;
    if !recording.is_complete() {
        print_status("note: the recording has no end; the run was killed, or still goes on");
    }
    let dashboard = Dashboard::replay(args.listen, recording)?;
    print_status(format_args!("dashboard: {}\nCtrl-C ends the replay", dashboard.url()));
    dashboard.wait();
    Ok(0.into())
}
