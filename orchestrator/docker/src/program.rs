//! What a program of this host needs in order to run somewhere else.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::ensure;
use elf::ElfStream;
use elf::endian::AnyEndian;

/// A program, and all that it loads.
pub struct Program {
    pub(crate) path: PathBuf,
    /// `None` for a static program.
    pub loader: Option<PathBuf>,
    /// By the name that they are asked for.
    pub libraries: Vec<(String, PathBuf)>,
}

impl Program {
    /// Fails for a script, and if a library is missing.
    pub fn examine(path: &Path) -> anyhow::Result<Self> {
        let loader = loader_of(path)?;
        // This is what `ldd` does. It never runs the program.
        let listing = loader
            .as_ref()
            .map(|loader| Command::new(loader).arg("--list").arg(path).output())
            .transpose()?;
        ensure!(
            listing.as_ref().is_none_or(|listing| listing.status.success()),
            "a library of it is missing"
        );
        let listing = String::from_utf8_lossy(listing.as_ref().map_or(&[], |listing| &listing.stdout));
        let libraries = listing.lines().filter_map(|line| {
            let (name, path) = line.trim().rsplit_once(" (0x")?.0.split_once(" => ")?;
            (!name.starts_with('/')).then(|| (name.into(), path.into()))
        });
        Ok(Self { path: path.into(), loader, libraries: libraries.collect() })
    }
}

fn loader_of(program: &Path) -> anyhow::Result<Option<PathBuf>> {
    let file = std::fs::File::open(program)?;
    let elf = ElfStream::<AnyEndian, _>::open_stream(&file)?;
    let Some(segment) = elf.segments().iter().find(|segment| segment.p_type == elf::abi::PT_INTERP) else {
        return Ok(None);
    };
    let mut name = vec![0; segment.p_filesz.clamp(1, 4096) as usize - 1];
    std::os::unix::fs::FileExt::read_exact_at(&file, &mut name, segment.p_offset)?;
    Ok(Some(String::from_utf8(name)?.into()))
}
