//! This host's programs, with the libraries that they need, for use inside containers.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::Context;

use crate::Program;

/// Where meshbed and its libraries appear in someone else's image.
const GUEST: &str = "/meshbed";
const BIN: &str = "usr/bin";
const FOLDERS: [(&str, u32); 8] = [
    ("dev", 0o755),
    ("etc", 0o755),
    ("proc", 0o755),
    ("run", 0o755),
    ("sys", 0o755),
    ("tmp", 0o1777),
    ("usr", 0o755),
    (BIN, 0o755),
];

/// Without these, the C library would ask DNS, or find only the first of a node's two addresses.
const SETTINGS: [(&str, &str); 2] =
    [("etc/host.conf", "multi on\n"), ("etc/nsswitch.conf", "hosts: files\n")];

/// meshbed itself, and other programs by the names that they get.
pub struct Toolbox {
    own: Program,
    others: BTreeMap<String, Program>,
}

impl Toolbox {
    /// A toolbox with only meshbed in it.
    pub fn new() -> anyhow::Result<Self> {
        let own =
            std::env::current_exe().map_err(anyhow::Error::from).and_then(|path| Program::examine(&path));
        Ok(Self { own: own.context("cannot read meshbed's own binary")?, others: BTreeMap::new() })
    }

    /// Adds a program. It fails for a script.
    pub fn add(&mut self, name: &str, path: &Path) -> anyhow::Result<()> {
        let program =
            Program::examine(path).with_context(|| format!("cannot put {} in an image", path.display()))?;
        self.others.insert(name.into(), program);
        Ok(())
    }

    /// A root file system with all of it, as a tar archive.
    pub fn archive(&self) -> io::Result<Vec<u8>> {
        let mut files = BTreeMap::new();
        for (name, program) in
            self.others.iter().map(|(name, program)| (name.as_str(), program)).chain([("meshbed", &self.own)])
        {
            files.insert(Path::new(BIN).join(name), &program.path);
            // Without the host's cache of libraries, a loader looks in only a few folders, and all look here.
            files
                .extend(program.libraries.iter().map(|(name, path)| (Path::new("usr/lib").join(name), path)));
            files.extend(program.loader.iter().map(|loader| (loader.components().skip(1).collect(), loader)));
        }
        let mut archive = tar::Builder::new(Vec::new());
        let header = |kind, mode, size: usize| {
            let mut header = tar::Header::new_gnu();
            header.set_entry_type(kind);
            header.set_mode(mode);
            header.set_size(size as u64);
            header.set_uid(0);
            header.set_gid(0);
            header.set_mtime(0);
            header
        };
        for (folder, mode) in FOLDERS {
            archive.append_data(&mut header(tar::EntryType::Directory, mode, 0), folder, io::empty())?;
        }
        for (name, text) in SETTINGS {
            archive.append_data(
                &mut header(tar::EntryType::Regular, 0o644, text.len()),
                name,
                text.as_bytes(),
            )?;
        }
        for (name, path) in files {
            let content = std::fs::read(path)?;
            archive.append_data(
                &mut header(tar::EntryType::Regular, 0o755, content.len()),
                name,
                &content[..],
            )?;
        }
        for (link, target) in
            [("bin", BIN), ("sbin", BIN), ("usr/lib64", "lib"), ("usr/bin/meshbed-node", "meshbed")]
        {
            archive.append_link(&mut header(tar::EntryType::Symlink, 0o777, 0), link, target)?;
        }
        archive.into_inner()
    }

    /// The files to mount so that meshbed runs in any image, from where they are to where they appear.
    pub(crate) fn mounts(&self) -> Vec<(PathBuf, String)> {
        let libraries =
            self.own.libraries.iter().map(|(name, path)| (path.clone(), format!("{GUEST}/lib/{name}")));
        let loader = self.own.loader.iter().map(|path| (path.clone(), format!("{GUEST}/lib/ld.so")));
        libraries.chain(loader).chain([(self.own.path.clone(), format!("{GUEST}/meshbed"))]).collect()
    }

    /// The command that runs meshbed: in an image made from [`archive`](Self::archive), or with those mounts.
    pub(crate) fn launcher(&self, is_own_image: bool) -> Vec<String> {
        if is_own_image {
            return vec![format!("/{BIN}/meshbed")];
        }
        let loader =
            self.own.loader.iter().flat_map(|_| {
                [format!("{GUEST}/lib/ld.so"), "--library-path".into(), format!("{GUEST}/lib")]
            });
        loader.chain([format!("{GUEST}/meshbed")]).collect()
    }
}
