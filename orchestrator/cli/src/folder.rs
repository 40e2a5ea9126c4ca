//! A run's output folder. Nothing that is already there is ever overwritten.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use meshbed_model::{Plan, slug};
use meshbed_record::{Conclusion, Report, pages};

use crate::failure::{BAD_INPUT, Failure};

pub(crate) struct Folder(PathBuf);

impl Folder {
    /// Refuses a folder that holds anything.
    pub(crate) fn check(path: Option<&Path>) -> Result<(), Failure> {
        let Some(path) = path else { return Ok(()) };
        let refuse = |why: &dyn std::fmt::Display| {
            Err(Failure::new(BAD_INPUT, format!("--out {}: {why}", path.display())))
        };
        match fs::read_dir(path).map(|mut entries| entries.next().is_some()) {
            Ok(true) => refuse(&"it is not empty; name a new folder, or move that one away"),
            Err(error) if error.kind() != io::ErrorKind::NotFound => refuse(&error),
            _ => Ok(()),
        }
    }

    /// Makes `path`, or without one a new folder under `runs`, and puts the resolved lab in it.
    pub(crate) fn create(path: Option<&Path>, plan: &Plan) -> anyhow::Result<Self> {
        let folder = Self(match path {
            Some(path) => fs::create_dir_all(path)
                .map(|()| path.into())
                .with_context(|| format!("cannot make {}", path.display()))?,
            None => fresh(&plan.name).context("cannot make a folder under runs/; name one with --out")?,
        });
        folder.write("lab.yaml", &plan.to_yaml())?;
        Ok(folder)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    pub(crate) fn events(&self) -> anyhow::Result<Box<dyn Write>> {
        Ok(Box::new(BufWriter::new(self.file("events.jsonl")?)))
    }

    pub(crate) fn logs(&self) -> anyhow::Result<PathBuf> {
        let logs = self.0.join("logs");
        fs::create_dir(&logs).with_context(|| format!("cannot make {}", logs.display()))?;
        Ok(logs)
    }

    /// Writes the reports. If the run broke, that matters more than a failure to write them.
    pub(crate) fn conclude(
        &self,
        Conclusion { report, state, history, steered }: Conclusion,
    ) -> anyhow::Result<Report> {
        let files = [
            ("report.json", serde_json::to_string_pretty(&report)? + "\n"),
            ("junit.xml", pages::junit(&report)),
            ("report.html", pages::run_page(&report, &state, &history)),
        ];
        let steered = steered.map(|plan| ("steered.yaml", plan.to_yaml()));
        match files.iter().chain(&steered).try_for_each(|(name, text)| self.write(name, text)) {
            Err(error) if report.error.is_none() => Err(error),
            _ => Ok(report),
        }
    }

    fn file(&self, name: &str) -> anyhow::Result<File> {
        let path = self.0.join(name);
        File::create_new(&path).with_context(|| format!("cannot make {}", path.display()))
    }

    fn write(&self, name: &str, text: &str) -> anyhow::Result<()> {
        let written = self.file(name)?.write_all(text.as_bytes());
        let path = self.0.join(name);
        // Half a report would pass for a whole one.
        let written = written.inspect_err(|_| drop(fs::remove_file(&path)));
        written.with_context(|| format!("cannot write {}", path.display()))
    }
}

/// The report that a run left in `folder`.
pub(crate) fn read_report(folder: &Path) -> anyhow::Result<Report> {
    Ok(serde_json::from_slice(&fs::read(folder.join("report.json"))?)?)
}

fn fresh(name: &str) -> io::Result<PathBuf> {
    fs::create_dir_all("runs")?;
    let wanted = format!("runs/{}-{}", slug(name), jiff::ZonedDateTime::now().strftime("%Y%m%d-%H%M%S"));
    let (mut path, mut number) = (wanted.clone(), 1);
    loop {
        match fs::create_dir(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
            made => return made.map(|()| path.into()),
        }
        path = format!("{wanted}-{number}");
    }
}
