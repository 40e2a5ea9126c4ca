//! The past, read back from the recording on disk, so that memory need not hold it.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom};
use std::time::Duration;

use meshbed_model::LinkId;
use meshbed_record::{Event, LabLink, State};
use serde_json::Value;

use crate::charts::LinkCharts;

/// What the states that are kept as starting points may take together.
const KEYFRAME_BYTES: usize = 64 << 20;
const MAX_KEYFRAMES: usize = 32;
/// How many links' charts are kept up to date.
const MAX_LINKS: usize = 8;

pub(crate) struct Archive {
    file: File,
    /// Evenly spread over what has been read. The gap between them doubles whenever there are too many.
    keyframes: Vec<Place>,
    gap: u64,
    /// Where the last question ended, which in a replay is where the next one starts.
    cursor: Place,
    links: VecDeque<(LinkId, u64, LinkCharts)>,
}

/// The state after so many bytes of the recording.
#[derive(Clone, Default)]
struct Place {
    offset: u64,
    state: State,
}

impl Archive {
    pub(crate) fn new(file: File) -> Self {
        Self { file, keyframes: Vec::new(), gap: 256 << 10, cursor: Place::default(), links: VecDeque::new() }
    }

    /// The state after every event up to and including `time`.
    pub(crate) fn state_at(&mut self, time: Duration) -> io::Result<&State> {
        let Self { file, keyframes, gap, cursor, .. } = self;
        let keyframe = keyframes.iter().rfind(|keyframe| keyframe.state.t <= time);
        if cursor.state.t > time || keyframe.is_some_and(|keyframe| keyframe.offset > cursor.offset) {
            *cursor = keyframe.cloned().unwrap_or_default();
        }
        read(file, cursor.offset, |line, end| {
            match serde_json::from_slice::<Event>(line) {
                Ok(event) if event.t > time && cursor.offset > 0 => return false,
                Ok(event) => cursor.state.apply(&event),
                Err(_) => {}
            }
            cursor.offset = end;
            if end >= keyframes.last().map_or(0, |last| last.offset) + *gap {
                keyframes.push(cursor.clone());
                if keyframes.len() > room_for(&cursor.state) {
                    *keyframes = keyframes.drain(..).skip(1).step_by(2).collect();
                    *gap *= 2;
                }
            }
            true
        })?;
        Ok(&cursor.state)
    }

    /// The series of one link, from the start until `now`.
    pub(crate) fn link_charts(&mut self, id: LinkId, link: &LabLink, now: Duration) -> io::Result<Value> {
        let known = self.links.iter().position(|&(other, ..)| other == id);
        let known = known.and_then(|place| self.links.remove(place));
        let (_, mut offset, mut charts) = known.unwrap_or_else(|| (id, 0, LinkCharts::new(id, link)));
        read(&self.file, offset, |line, end| {
            offset = end;
            if charts.may_concern(line) {
                serde_json::from_slice(line).iter().for_each(|event| charts.apply(event));
            }
            true
        })?;
        let json = charts.until(now);
        self.links.truncate(MAX_LINKS - 1);
        self.links.push_front((id, offset, charts));
        Ok(json)
    }
}

fn room_for(state: &State) -> usize {
    let nodes = state.nodes.len();
    (KEYFRAME_BYTES / (8 * nodes * nodes + 1000 * (nodes + state.links.len()) + 1)).clamp(1, MAX_KEYFRAMES)
}

/// Shows `take` each whole line from `offset` on, and the offset of its end, for as long as it wants more.
fn read(file: &File, mut offset: u64, mut take: impl FnMut(&[u8], u64) -> bool) -> io::Result<()> {
    let (mut reader, mut line) = (BufReader::with_capacity(64 << 10, file), Vec::new());
    reader.seek(SeekFrom::Start(offset))?;
    loop {
        line.clear();
        offset += reader.read_until(b'\n', &mut line)? as u64;
        if !line.ends_with(b"\n") || !take(&line, offset) {
            return Ok(());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use meshbed_model::Plan;
    use meshbed_record::Kind;

    use super::*;

    #[test]
    fn any_moment_is_found_from_any_other_with_few_keyframes() {
        let plan = Plan::parse("links: [[a, b]]", "lab".as_ref(), &[]).unwrap();
        let start =
            Kind::Start { format: 1, engine: "sim".into(), build_s: 0.0, lab: Box::new((&plan).into()) };
        let moves = (1..5000).map(|second| Kind::Positions { nodes: vec![(0, [f64::from(second), 0.0])] });
        let mut file = tempfile::tempfile().unwrap();
        for (second, kind) in (0..).zip([start].into_iter().chain(moves)) {
            writeln!(file, "{}", crate::feed::json(&Event { t: Duration::from_secs(second), kind })).unwrap();
        }
        write!(file, r#"{{"t":5000.0,"type":"positions","nodes":[[0,[7"#).unwrap();

        let mut archive = Archive { gap: 100, ..Archive::new(file) };
        for second in [3000, 1, 4999, 2500, 2501, 2499, 9000, 17] {
            let state = archive.state_at(Duration::from_secs(second)).unwrap();
            assert_eq!(state.nodes[0].position, Some([second.min(4999) as f64, 0.0]));
        }
        assert_eq!(archive.state_at(Duration::ZERO).unwrap().nodes[0].position, None);
        assert!((MAX_KEYFRAMES / 2..=MAX_KEYFRAMES).contains(&archive.keyframes.len()));
    }
}
