//! The guest's first files: meshbed with its libraries, the kernel's modules, and the job.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use cpio::newc::{Builder, trailer};
use meshbed_docker::Program;

use super::{Job, Kernel};

pub(super) const INIT: &str = "/meshbed-init";
/// The kernel hands the variable on to init.
pub(super) const BOOT_OPTIONS: &str = "rdinit=/meshbed-init LD_LIBRARY_PATH=/libraries";
/// Its files are named `POSITION.MODULE`.
pub(super) const MODULES: &str = "/modules";
pub(super) const JOB: &str = "/job.json";

pub(super) fn write(image: &mut File, kernel: &Kernel, meshbed: &Path, job: &Job) -> anyhow::Result<()> {
    let mut archive = Archive { output: BufWriter::new(image), folders: BTreeSet::new() };
    archive.add(INIT.as_ref(), &fs::read(meshbed)?)?;
    // To the loader, /proc/self/exe would be the loader.
    let Program { loader, libraries, .. } = Program::examine(&meshbed.canonicalize()?)?;
    let libraries = libraries.into_iter().map(|(name, path)| (Path::new("/libraries").join(name), path));
    for (inside, outside) in libraries.chain(loader.map(|path| (path.clone(), path))) {
        archive.add(&inside, &fs::read(outside)?)?;
    }
    for (position, (name, content)) in kernel.modules()?.iter().enumerate() {
        archive.add(format!("{MODULES}/{position:03}.{name}").as_ref(), content)?;
    }
    archive.add(JOB.as_ref(), &serde_json::to_vec(job)?)?;
    Ok(trailer(archive.output)?.flush()?)
}

struct Archive<W> {
    output: W,
    folders: BTreeSet<PathBuf>,
}

impl<W: Write> Archive<W> {
    fn add(&mut self, path: &Path, content: &[u8]) -> io::Result<()> {
        let folders: Vec<_> = path.ancestors().skip(1).filter(|folder| folder.parent().is_some()).collect();
        for folder in folders.into_iter().rev() {
            if self.folders.insert(folder.into()) {
                self.entry(folder, libc::S_IFDIR, &[])?;
            }
        }
        self.entry(path, libc::S_IFREG, content)
    }

    fn entry(&mut self, path: &Path, kind: u32, content: &[u8]) -> io::Result<()> {
        let length = content.len().try_into().map_err(io::Error::other)?;
        let mut entry =
            Builder::new(&path.to_string_lossy()).mode(kind | 0o755).write(&mut self.output, length);
        entry.write_all(content)?;
        entry.finish().map(drop)
    }
}
