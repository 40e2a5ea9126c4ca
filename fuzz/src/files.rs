//! Files for [`Plan::load`]. Each must be refused with a reason, or give a plan that survives being written.

use std::fs;
use std::path::Path;
use std::time::Duration;

use meshbed_model::{Plan, Problems};

use crate::{Target, seeds};

const FIXTURES: &str = "orchestrator/model/fixtures";
/// Larger plans take long to write, and have nothing that small ones lack.
const LARGE: usize = 500;

pub(crate) enum Reader {
    Lab,
    /// Formats are told apart by content, so an input is kept only while it holds one of these marks.
    Importer(&'static [&'static str]),
    Trace,
}

impl Reader {
    fn takes(&self, input: &[u8]) -> bool {
        // Without its NULs, UTF-16 reads as ASCII.
        let text = String::from_utf8_lossy(input).replace('\0', "");
        // No input gets to read other files of this machine.
        let names_a_file = || ["import", "trace"].iter().any(|key| text.to_lowercase().contains(key));
        match self {
            Self::Lab => !names_a_file(),
            Self::Importer(marks) => marks.iter().any(|mark| text.contains(mark)) && !names_a_file(),
            Self::Trace => true,
        }
    }

    fn read(&self, input: &[u8]) -> Result<Plan, Problems> {
        let file = tempfile::NamedTempFile::new().expect("a temporary file");
        fs::write(&file, input).expect("room for a temporary file");
        match self {
            Self::Trace => parse(&format!("mobility: {{trace: {:?}}}", file.path())),
            _ => Plan::load(file.path(), &[]),
        }
    }
}

impl Target for Reader {
    fn run(&self, input: &[u8]) -> bool {
        if !self.takes(input) {
            return false;
        }
        match self.read(input) {
            Ok(plan) if plan.nodes.len() + plan.links.len() + plan.events.len() > LARGE => {}
            Ok(plan) => examine(plan),
            Err(problems) => assert!(!problems.to_string().is_empty(), "refused without a reason"),
        }
        true
    }

    fn seeds(&self) -> Vec<Vec<u8>> {
        let files = match self {
            Self::Lab => seeds::files(&["topologies", "docs"], &[]),
            Self::Importer(_) => seeds::files(&[FIXTURES], &["topologies"]),
            Self::Trace => seeds::files(&[FIXTURES], &["mobility"]),
        };
        let seeds = files.into_iter().flat_map(|(name, bytes)| match name.rsplit('.').next() {
            Some("md") => examples(&String::from_utf8_lossy(&bytes)),
            _ => vec![bytes],
        });
        seeds.filter(|seed| self.takes(seed) && self.read(seed).is_ok()).collect()
    }
}

fn parse(text: &str) -> Result<Plan, Problems> {
    Plan::parse(text, Path::new("lab.yaml"), &[])
}

fn examples(page: &str) -> Vec<Vec<u8>> {
    page.split("```yaml\n").skip(1).filter_map(|rest| Some(rest.split_once("```")?.0.into())).collect()
}

fn examine(plan: Plan) {
    for mut track in (0..plan.nodes.len()).filter_map(|node| plan.track(node)) {
        assert!(track.at(Duration::from_secs(1)).iter().all(|metres| metres.is_finite()));
    }
    for export in [plan.to_netjson(), plan.to_graphml()] {
        let again = parse(&export).unwrap_or_else(|problems| panic!("{problems}\n{export}"));
        assert_eq!(again.nodes.len(), plan.nodes.len(), "{export}");
    }
    let lab = plan.to_yaml();
    let again = parse(&lab).unwrap_or_else(|problems| panic!("{problems}\n{lab}"));
    assert_eq!(Plan { notes: plan.notes.clone(), ..again }, plan, "{lab}");
}
