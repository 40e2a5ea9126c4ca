//! Where nodes are, and what their radios hear of each other. The medium and the observer both go by this.

use std::collections::BTreeSet;
use std::time::Duration;

use meshbed_medium::{Path, Tally};
use meshbed_model::{Channel, LinkId, LinkState, NodeId, Plan, Track};

use crate::{Kind, LinkSample, Measured, RadioSample, Reception, State};

/// Nodes move in steps of this long.
const STEP: Duration = Duration::from_millis(100);
/// Their positions are recorded this often, and whenever one arrives.
const POSITION_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct RadioLinks {
    tracks: Vec<Option<Track>>,
    positions: Vec<[f64; 2]>,
    moving: BTreeSet<NodeId>,
    /// The time that `positions` are for.
    time: Duration,
    positions_due: Duration,
    first_link: LinkId,
    pairs: Vec<Pair>,
    /// Whether any pair is stale.
    stale: bool,
}

#[derive(Clone, Default)]
struct Pair {
    paths: [Option<Path>; 2],
    /// Its settings have changed, and its paths have not yet.
    stale: bool,
    since_change: [Tally; 2],
}

impl RadioLinks {
    pub(crate) fn new(plan: &Plan) -> Self {
        let (nodes, first_link) = (0..plan.nodes.len(), plan.wires().len());
        Self {
            tracks: nodes.clone().map(|node| plan.track(node)).collect(),
            positions: plan.nodes.iter().map(|node| node.position.unwrap_or_default()).collect(),
            moving: nodes.filter(|&node| plan.nodes[node].motion.is_some()).collect(),
            time: Duration::ZERO,
            positions_due: Duration::ZERO,
            first_link,
            pairs: vec![Pair { stale: true, ..Pair::default() }; plan.links.len() - first_link],
            stale: true,
        }
    }

    pub(crate) fn paths(&self, link: LinkId) -> [Option<Path>; 2] {
        self.pairs[link - self.first_link].paths
    }

    pub(crate) fn next_deadline(&self) -> Option<Duration> {
        (!self.moving.is_empty()).then(|| last_step(self.time) + STEP)
    }

    pub(crate) fn move_node(&mut self, at: Duration, node: NodeId, to: [f64; 2], speed: Option<f64>) {
        self.tracks[node].iter_mut().for_each(|track| track.divert(at, to, speed));
        self.moving.insert(node);
        (self.time, self.stale) = (at, true);
    }

    pub(crate) fn link_changed(&mut self, link: LinkId) {
        let pair = &mut self.pairs[link - self.first_link];
        (pair.stale, pair.since_change, self.stale) = (true, Default::default(), true);
    }

    /// Catches up with `time`. Returns the events that say what changed, and the links that have new paths.
    pub(crate) fn update_radios(
        &mut self,
        plan: &Plan,
        state: &State,
        time: Duration,
    ) -> (Vec<Kind>, Vec<LinkId>) {
        if !std::mem::take(&mut self.stale) && self.next_deadline().is_none_or(|due| time < due) {
            return Default::default();
        }
        self.time = self.time.max(last_step(time));
        let moved = self.moving.clone();
        let mut events: Vec<_> = self.travel(state).into_iter().collect();
        let (mut samples, mut changed) = (Vec::new(), Vec::new());
        for (pair, id) in self.pairs.iter_mut().zip(self.first_link..) {
            let (link, now) = (&plan.links[id], &state.links[id]);
            let stale = std::mem::take(&mut pair.stale) || link.ends.iter().any(|end| moved.contains(end));
            let Some(radios) = link.pair.filter(|_| stale) else { continue };
            let channel = &plan.channels[radios.channel];
            let signal = channel.signal(link.ends.map(|node| self.positions[node]), radios.shadowing_db);
            let path =
                |settings| Path::new(channel, &settings, signal).filter(|_| now.state == LinkState::Up);
            let paths = now.impairments().map(path);
            if std::mem::replace(&mut pair.paths, paths) != paths {
                changed.push(id);
            }
            let [forward, reverse] = paths.map(|path| reception(channel, &path?));
            if now.radio != Some([forward, reverse]) {
                samples.push(RadioSample { link: id, forward, reverse });
            }
        }
        events.extend((!samples.is_empty()).then_some(Kind::Radio { links: samples }));
        (events, changed)
    }

    fn travel(&mut self, state: &State) -> Option<Kind> {
        let (due, mut nodes) = (self.time >= self.positions_due, Vec::new());
        if due {
            self.positions_due = self.time + POSITION_INTERVAL;
        }
        self.moving.retain(|&node| {
            let Some(track) = &mut self.tracks[node] else { return false };
            self.positions[node] = track.at(self.time);
            let position = self.positions[node].map(|metres| (metres * 10.0).round() / 10.0);
            let recorded = state.nodes[node].position.or(state.lab.nodes[node].position);
            if (due || !track.is_moving()) && recorded != Some(position) {
                nodes.push((node, position));
            }
            track.is_moving()
        });
        (!nodes.is_empty()).then_some(Kind::Positions { nodes })
    }

    pub(crate) fn measure(&mut self, tallies: &[[Tally; 2]], elapsed: Duration) -> Vec<LinkSample> {
        let samples = self.pairs.iter_mut().zip(tallies).zip(self.first_link..).map(|((pair, new), link)| {
            let [forward, reverse] = [0, 1].map(|side| {
                let (sum, new) = (&mut pair.since_change[side], new[side]);
                sum.delivered += new.delivered;
                sum.lost += new.lost;
                sum.delay += new.delay;
                Measured {
                    throughput_bps: (new.bytes as f64 * 8.0 / elapsed.as_secs_f64()).round() as u64,
                    packets: sum.delivered + sum.lost,
                    lost: sum.lost,
                    delay_s: sum
                        .delay
                        .as_micros()
                        .checked_div(sum.delivered.into())
                        .map(|us| us as f64 / 1e6),
                }
            });
            LinkSample { link, forward, reverse }
        });
        samples.collect()
    }
}

fn last_step(time: Duration) -> Duration {
    time - Duration::from_nanos((time.as_nanos() % STEP.as_nanos()) as u64)
}

/// Rounded, so that the recording of a slow walk stays short.
fn reception(channel: &Channel, path: &Path) -> Option<Reception> {
    let delivery = (path.delivery(channel) * 100.0).round() / 100.0;
    let signal_dbm = path.signal_dbm.round() as i8;
    // Short frames cross where full ones do not, and their receiver should know how it hears them.
    let audible = delivery > 0.0 || path.signal_dbm >= channel.noise_dbm + 1.0;
    audible.then_some(Reception { signal_dbm, bitrate_bps: path.rate.bitrate().0, delivery })
}
