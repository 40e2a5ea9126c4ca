//! `meshbed capture`

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::time::Duration;

use meshbed_lab::Limits;
use meshbed_model::units;

use crate::failure::{BAD_INPUT, Failure, Outcome};
use crate::terminal::{counted, print_status};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The lab, as `ps` lists it
    name: String,
    /// The node
    node: String,
    /// Its interface [default: all of its links]
    #[arg(value_name = "IFACE")]
    interface: Option<String>,
    /// A new pcapng file, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    write: PathBuf,
    /// Stops after this many packets
    #[arg(short, long, value_name = "N")]
    count: Option<u64>,
    /// Stops after this time, as in 10s
    #[arg(long, value_name = "D", value_parser = units::duration)]
    duration: Option<Duration>,
}

pub(crate) fn main(args: Args) -> Outcome {
    let is_piped = args.write.as_os_str() == "-";
    if is_piped && io::stdout().is_terminal() {
        return Err(Failure::new(BAD_INPUT, "-w - writes binary data; pipe it, as in `| wireshark -k -i -`"));
    }
    // The lab has a /run of its own, so the folder is found from out here.
    let folder = args.write.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref());
    let refuse =
        |error: io::Error| Failure::new(BAD_INPUT, format!("cannot make {}: {error}", args.write.display()));
    let folder = File::open(folder).map_err(refuse)?;
    let capture = meshbed_lab::capture(&args.name, &args.node, args.interface.as_deref())?;
    let output: Box<dyn Write> = if is_piped {
        Box::new(io::stdout())
    } else {
        let place = PathBuf::from(format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&folder)));
        Box::new(File::create_new(place.join(args.write.file_name().unwrap_or_default())).map_err(refuse)?)
    };
    print_status("capturing; Ctrl-C stops");
    match capture.write(output, Limits { packets: args.count, duration: args.duration }) {
        Ok(count) => print_status(counted(count as usize, "packet")),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        Err(error) => return Err(anyhow::Error::from(error).context("the capture broke off").into()),
    }
    Ok(0.into())
}
