//! `meshbed logs`

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use meshbed_lab::{Question, Remote, node_named};

use super::live::{ask, text};
use crate::failure::{BAD_INPUT, Failure, Outcome};

const POLL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The lab, as `ps` lists it
    name: String,
    /// The node
    node: String,
    /// Goes on printing until the lab ends
    #[arg(long, short)]
    follow: bool,
    /// Prints what the command of the node's container wrote, and not its daemon
    #[arg(long)]
    container: bool,
}

pub(crate) fn main(args: Args) -> Outcome {
    let lab = ask(&args.name, &Question::Describe)?;
    let nodes = lab["nodes"].as_array().into_iter().flatten();
    let names: Vec<_> = nodes.filter_map(|node| node["name"].as_str()).collect();
    let node =
        node_named(&names, &args.node).map_err(|lack| Failure::new(BAD_INPUT, format!("the lab {lack}")))?;
    let file = format!("{}{}.log", names[node], if args.container { "@container" } else { "" });
    let (path, mut log) = (Path::new(&text(&lab["output"])).join("logs").join(file), None);
    loop {
        let is_last = !args.follow || !Remote::names().contains(&text(&lab["name"]));
        // A daemon that has not started has no log yet.
        log = log.or_else(|| File::open(&path).ok());
        match log.as_mut().map(|log| io::copy(log, &mut io::stdout())) {
            Some(Err(error)) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(0.into()),
            copied => copied.transpose().with_context(|| format!("cannot print {}", path.display()))?,
        };
        if is_last {
            return Ok(0.into());
        }
        std::thread::sleep(POLL);
    }
}
