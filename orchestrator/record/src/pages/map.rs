//! The topology as it was at the end of a run.

use maud::{Markup, html};
use meshbed_model::LinkState;
use meshbed_model::units::Bitrate;

use crate::state::LinkNow;
use crate::{NodeState, State, layout};

const SIZE: [f64; 2] = [1000.0, 420.0];
const MARGIN: f64 = 40.0;
/// With more nodes than this, names show only under the pointer.
const MAX_LABELS: usize = 40;

fn settings(link: &LinkNow, side: usize) -> String {
    match link.radio.map(|radio| radio[side]) {
        None => link.impairments()[side].to_string(),
        Some(None) => "out of range".into(),
        Some(Some(heard)) => format!("{}dBm, {}", heard.signal_dbm, Bitrate(heard.bitrate_bps)),
    }
}

pub(super) fn map(state: &State) -> Markup {
    let points = layout(&state.lab_now());
    let extent = |axis: usize| {
        points.iter().fold([f64::MAX, f64::MIN], |[low, high], p| [low.min(p[axis]), high.max(p[axis])])
    };
    let [[left, right], [top, bottom]] = [0, 1].map(extent);
    let fit = |size: f64, span: f64| (size - 2.0 * MARGIN) / span.max(1e-9);
    let scale = fit(SIZE[0], right - left).min(fit(SIZE[1], bottom - top));
    let at = |node: usize| {
        let [x, y] = points[node];
        [SIZE[0] / 2.0 + (x - (left + right) / 2.0) * scale, MARGIN + (y - top) * scale].map(f64::round)
    };
    let (nodes, height) = (&state.lab.nodes, ((bottom - top) * scale + 2.0 * MARGIN).round());
    let title = |node: usize| nodes[node].label.as_ref().unwrap_or(&nodes[node].name);
    let few = nodes.len() <= MAX_LABELS;
    html! {
        svg.map viewBox={ "0 0 " (SIZE[0]) " " (height) } role="img" {
            @for (id, (link, now)) in state.lab.links.iter().zip(&state.links).enumerate().filter(|(_, (_, now))| now.radio != Some([None; 2]) || now.state != LinkState::Up) {
                @let [[x1, y1], [x2, y2]] = link.ends.map(at);
                @let delivery = link.ends.map(|end| state.crossing(end, id).unwrap_or_default().0);
                line.dead[delivery == [0.0; 2]].lossy[delivery != [1.0; 2]] x1=(x1) y1=(y1) x2=(x2) y2=(y2) {
                    title { (title(link.ends[0])) " – " (title(link.ends[1])) ": " (settings(now, 0)) "; reverse: " (settings(now, 1)) }
                }
            }
            @for (id, node) in state.nodes.iter().enumerate() {
                @let [x, y] = at(id);
                circle.dead[node.state != NodeState::Running] cx=(x) cy=(y) r=(if few { 8 } else { 3 }) { title { (title(id)) } }
                @if few { text x=(x) y=(y - 14.0) { (title(id)) } }
            }
        }
        p.muted { "At the end of the run. Amber links lose packets; dashed red ones carry nothing. Point at one for its settings." }
    }
}
