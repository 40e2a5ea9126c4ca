//! A sweep's folder. A run is made aside and then renamed into `runs/`, so it is there whole or not at all.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use meshbed_model::slug;
use meshbed_record::sweep::Comparison;
use meshbed_record::{Ending, FORMAT, Report, pages};
use serde_json::{Value, json};

use super::grid::{Grid, Run};
use crate::failure::{BAD_INPUT, Failure};
use crate::folder::read_report;

const MANIFEST: &str = "sweep.json";

pub(super) struct Store(PathBuf);

impl Store {
    /// Opens the folder of this sweep, or makes one where nothing else is.
    pub(super) fn open(path: Option<&Path>, grid: &Grid<'_>) -> Result<Self, Failure> {
        let default = || format!("runs/{}-sweep-{}", slug(&grid.name), &grid.fingerprint[8..]).into();
        let store = Self(path.map_or_else(default, Path::to_owned));
        fs::create_dir_all(&store.0).with_context(|| format!("cannot make {}", store.0.display()))?;
        // Another shard may be starting in the same folder, so its scratch files do not count.
        let mut names = fs::read_dir(&store.0).into_iter().flatten().flatten().map(|entry| entry.file_name());
        if names.all(|name| name.as_encoded_bytes().starts_with(b".sweep.json")) {
            let manifest = json!({
                "format": FORMAT, "name": grid.name, "fingerprint": grid.fingerprint,
                "keys": grid.keys(), "combinations": grid.combinations,
            });
            store.replace(MANIFEST, &format!("{manifest:#}\n"))?;
        }
        store.check(grid).map(|()| store)
    }

    fn check(&self, grid: &Grid<'_>) -> Result<(), Failure> {
        let manifest = fs::read(self.0.join(MANIFEST))
            .ok()
            .and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
        let problem = match manifest {
            None => "it is not a sweep's folder",
            Some(manifest) if manifest["format"].as_u64() > Some(FORMAT.into()) => "a newer meshbed made it",
            Some(manifest) if manifest["fingerprint"] == *grid.fingerprint => return Ok(()),
            Some(_) => "it holds a sweep of another lab, or with other flags",
        };
        Err(Failure::new(BAD_INPUT, format!("{}: {problem}; name another folder", self.0.display())))
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }

    fn folder(&self, parent: &str, run: Run) -> PathBuf {
        self.0.join(parent).join(format!("{}-seed{}", run.combination + 1, run.seed))
    }

    /// The lab file that repeats a run that is done.
    pub(super) fn lab_file(&self, run: Run) -> PathBuf {
        self.folder("runs", run).join("lab.yaml")
    }

    /// The report of a run that is done.
    pub(super) fn report(&self, run: Run) -> anyhow::Result<Option<Report>> {
        let folder = self.folder("runs", run);
        let advice = || {
            format!("cannot read the report in {}; remove that folder to repeat the run", folder.display())
        };
        folder.exists().then(|| read_report(&folder).with_context(advice)).transpose()
    }

    /// Has `make` fill a folder for `run`, unless another process does so first. `make` returns why the
    /// run broke, if it did.
    pub(super) fn produce(
        &self,
        run: Run,
        make: impl FnOnce(&Path) -> anyhow::Result<Option<String>>,
    ) -> anyhow::Result<()> {
        let (scratch, done) = (self.folder("unfinished", run), self.folder("runs", run));
        let out = scratch.join("out");
        [&scratch, &self.0.join("runs")]
            .into_iter()
            .try_for_each(fs::create_dir_all)
            .context("cannot make a folder for a run")?;
        // Some network file systems have no locks. Shards never share a run, so they need none.
        let _lock = File::open(&scratch).inspect(|folder| drop(folder.lock()));
        if !done.exists() {
            if out.exists() {
                fs::remove_dir_all(&out)?;
            }
            if let Some(cause) = make(&out)? {
                bail!(
                    "a run broke: {cause}\nIts files are in {}; the same command tries it again.",
                    out.display()
                );
            }
            if read_report(&out)?.ending != Ending::Finished {
                bail!("a run was interrupted; the same command goes on from there");
            }
            fs::rename(&out, &done).with_context(|| format!("cannot make {}", done.display()))?;
        }
        fs::remove_dir_all(&scratch).ok();
        Ok(())
    }

    /// Copies the runs that another folder of the same sweep has and this one lacks.
    pub(super) fn merge(&self, other: &Path, grid: &Grid<'_>) -> Result<(), Failure> {
        let other = Self(other.into());
        other.check(grid)?;
        for run in grid.runs().filter(|&run| other.folder("runs", run).exists()) {
            let from = other.folder("runs", run);
            self.produce(run, |to| {
                copy(&from, to).map(|()| None).with_context(|| format!("cannot copy {}", from.display()))
            })?;
        }
        Ok(())
    }

    pub(super) fn write_summaries(&self, comparison: &Comparison) -> anyhow::Result<()> {
        self.replace("runs.csv", &comparison.runs_csv())?;
        self.replace("summary.csv", &comparison.summary_csv())?;
        self.replace("sweep.html", &pages::sweep_page(comparison))
    }

    /// Writes a file so that a reader never sees half of it.
    fn replace(&self, name: &str, text: &str) -> anyhow::Result<()> {
        let (path, scratch) = (self.0.join(name), self.0.join(format!(".{name}.{}", std::process::id())));
        let written = fs::write(&scratch, text).and_then(|()| fs::rename(&scratch, &path));
        written.with_context(|| format!("cannot write {}", path.display()))
    }
}

fn copy(from: &Path, to: &Path) -> std::io::Result<()> {
    if !from.symlink_metadata()?.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    fs::create_dir(to)?;
    fs::read_dir(from)?
        .try_for_each(|entry| entry.and_then(|entry| copy(&entry.path(), &to.join(entry.file_name()))))
}
