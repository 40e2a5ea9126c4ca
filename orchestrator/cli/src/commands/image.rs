//! `meshbed image`

use std::path::PathBuf;

use anyhow::Context;
use meshbed_docker::{Engine, block_on};

use crate::failure::Outcome;
use crate::terminal::print_status;

/// The image that the output of `meshbed compose` uses.
pub(super) const NAME: &str = "meshbed";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The image's name
    #[arg(long, value_name = "NAME", default_value = NAME)]
    tag: String,
    /// Writes the image's files to a tar archive instead, which needs no engine
    #[arg(long, value_name = "FILE", conflicts_with = "tag")]
    archive: Option<PathBuf>,
}

pub(crate) fn main(args: Args) -> Outcome {
    let root = meshbed_lab::toolbox()?.archive().context("cannot gather the image's files")?;
    match args.archive {
        Some(path) => {
            std::fs::write(&path, root).with_context(|| format!("cannot write {}", path.display()))?
        }
        None => {
            block_on(async { Engine::connect().await?.import(&args.tag, root, None).await })?;
            print_status(format_args!("made the image {}", args.tag));
        }
    }
    Ok(0.into())
}
