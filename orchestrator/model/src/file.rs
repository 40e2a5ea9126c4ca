//! From a file or a text to a plan.

use std::path::{Path, PathBuf};

use crate::{Action, Override, Plan, Problems, lab};
use meshbed_config::document::Source;

/// A lab file as it was when it was read, whatever is done to it later.
pub struct LabFile {
    source: Source,
    path: PathBuf,
}

impl LabFile {
    /// A JSON Schema of lab files, for editors.
    pub fn schema() -> serde_json::Value {
        lab::SHAPE.to_schema("A meshbed lab")
    }

    /// Reads the text, and does not look at it yet.
    pub fn read(path: &Path) -> Result<Self, Problems> {
        Ok(Self { source: Source::read(path)?, path: path.into() })
    }

    /// The plan that it gives with these changes.
    pub fn plan(&self, overrides: &[Override]) -> Result<Plan, Problems> {
        lab::read(self.source.clone(), &self.path, overrides)
    }
}

impl Plan {
    /// Reads a lab file, or a topology in a format that can be imported.
    pub fn load(path: &Path, overrides: &[Override]) -> Result<Self, Problems> {
        LabFile::read(path)?.plan(overrides)
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn parse(text: &str, path: &Path, overrides: &[Override]) -> Result<Self, Problems> {
        lab::read(Source { name: path.display().to_string(), text: text.into() }, path, overrides)
    }

    /// Reads an entry of `events` that has no `at`, for this plan's nodes and links.
    pub fn action(&self, text: &str) -> Result<Action, Problems> {
        lab::read_action(Source { name: "the action".into(), text: text.into() }, self)
    }
}
