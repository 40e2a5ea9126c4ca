//! The folder of a run that is over.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use meshbed_record::{Event, FORMAT, Kind, Lab};
use serde_json::Value;

use crate::feed::RunState;
use crate::site::Source;

/// A run's recording, read to its end.
pub struct Recording {
    pub(crate) run: RunState,
    pub(crate) source: Source,
}

impl Recording {
    /// Reads `events.jsonl` in `folder`. A last line that was cut short, and events of unknown types, are skipped.
    pub fn open(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join("events.jsonl");
        let file = File::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let run = read(BufReader::new(&file)).with_context(|| path.display().to_string())?;
        Ok(Self { run, source: Source::new(file, Some(folder), None) })
    }

    /// Whether the run was seen to end. One that was killed, or still goes on, was not.
    pub fn is_complete(&self) -> bool {
        self.run.state.end.is_some()
    }
}

fn read(mut lines: impl BufRead) -> anyhow::Result<RunState> {
    let (mut run, mut line) = (RunState::default(), Vec::new());
    for number in 1.. {
        line.clear();
        lines.read_until(b'\n', &mut line)?;
        if !line.ends_with(b"\n") {
            ensure!(number > 1, "it holds no event");
            break;
        }
        match serde_json::from_slice(&line) {
            Ok(event) => {
                check(&event, number == 1).with_context(|| format!("line {number}"))?;
                run.apply(&event);
            }
            Err(error) if number > 1 && is_unknown(&line, &error) => {}
            Err(error) => bail!("line {number} is not an event: {error}"),
        }
    }
    Ok(run)
}

fn is_unknown(line: &[u8], error: &serde_json::Error) -> bool {
    let kind = serde_json::from_slice::<Value>(line)
        .ok()
        .and_then(|event| Some(event["type"].as_str()?.to_string()));
    kind.is_some_and(|kind| error.to_string().starts_with(&format!("unknown variant `{kind}`")))
}

fn check(event: &Event, first: bool) -> anyhow::Result<()> {
    let Kind::Start { format, lab, .. } = &event.kind else {
        ensure!(!first, "a recording begins with a `start` event");
        return Ok(());
    };
    ensure!(first, "a recording has only one `start` event");
    ensure!(*format <= FORMAT, "format {format} is newer than this meshbed, which reads {FORMAT}");
    ensure!(
        is_sound(lab),
        "its lab has no nodes, a node's name is a path, or it names something that it lacks"
    );
    Ok(())
}

fn is_sound(lab: &Lab) -> bool {
    let ends = lab.links.iter().flat_map(|link| link.ends);
    let mut named = ends.chain(lab.flows.iter().flat_map(|flow| [flow.from, flow.to]));
    !lab.nodes.is_empty()
        && named.all(|node| node < lab.nodes.len())
        && lab.links.iter().filter_map(|link| link.channel).all(|channel| channel < lab.channels.len())
        && lab.nodes.iter().all(|node| !node.name.contains('/'))
}
