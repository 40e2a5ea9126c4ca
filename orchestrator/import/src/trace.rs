//! Mobility traces of ns-2 and BonnMotion. Heights are ignored.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::MAX_NODES;
use meshbed_config::document::{Problem, Source};
use meshbed_config::units;

/// Keeps the resolved lab, which lists every waypoint, small enough to be read again.
const MAX_WAYPOINTS: usize = 100_000;
/// A journey that would end later than ten years from the start is cut short there.
const HORIZON: Duration = Duration::from_secs(315_000_000);

/// Where a node is at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Waypoint {
    /// When.
    pub at: Duration,
    /// Metres east and north.
    pub position: [f64; 2],
}

impl Waypoint {
    /// Where and when one arrives who sets out from here for `to`.
    pub fn towards(self, to: [f64; 2], speed: f64) -> Self {
        let seconds = (to[0] - self.position[0]).hypot(to[1] - self.position[1]) / speed;
        let travel = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
        Self { at: self.at.saturating_add(travel), position: to }
    }

    /// The place at `time` on the way from here to `next`.
    pub fn between(self, next: Self, time: Duration) -> [f64; 2] {
        if time >= next.at {
            return next.position;
        }
        let share = time.saturating_sub(self.at).div_duration_f64(next.at - self.at);
        [0, 1].map(|axis| self.position[axis] + share * (next.position[axis] - self.position[axis]))
    }
}

/// Each node's waypoints by its number in the trace. The first is at time 0.
pub type Trace = BTreeMap<u32, Vec<Waypoint>>;

/// Reads a trace in either format.
pub fn read(source: &Source) -> Result<Trace, Problem> {
    let all = source.text.lines().map(str::trim).zip(1..);
    let lines = all.clone().filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    let trace = if lines.clone().any(|(line, _)| line.starts_with('$')) {
        ns2(lines)
    } else {
        bonnmotion(lines, all.clone().any(|(line, _)| line.eq_ignore_ascii_case("#3D")))
    };
    let trace = trace.map_err(|(line, message)| source.problem(line, 1, message))?;
    if trace.is_empty() {
        return Err(source.problem(0, 0, "the trace has no nodes"));
    }
    Ok(trace)
}

/// A mistake, and its line.
type Mistake = (usize, String);

fn check_size(nodes: usize, waypoints: usize) -> Result<(), String> {
    if nodes > MAX_NODES || waypoints > MAX_WAYPOINTS {
        return Err(format!("a trace has at most {MAX_NODES} nodes and {MAX_WAYPOINTS} waypoints"));
    }
    Ok(())
}

fn time(text: &str) -> Result<Duration, String> {
    units::number_in(text, 0.0..=HORIZON.as_secs_f64())
        .map(|seconds| rounded(Duration::from_secs_f64(seconds)))
}

/// To microseconds, which survive being written as seconds.
fn rounded(time: Duration) -> Duration {
    Duration::from_micros((time.as_secs_f64() * 1e6).round() as u64)
}

/// One line for each node, of times and places.
fn bonnmotion<'a>(lines: impl Iterator<Item = (&'a str, usize)>, has_height: bool) -> Result<Trace, Mistake> {
    let (width, form) = if has_height { (4, "TIME X Y Z") } else { (3, "TIME X Y") };
    let (mut nodes, mut total) = (0, 0);
    let mut node = |line: &str| {
        let words: Vec<_> = line.split_whitespace().take((MAX_WAYPOINTS + 1) * width).collect();
        if !words.len().is_multiple_of(width) {
            return Err(format!("this is neither an ns-2 command nor BonnMotion's `{form}`, repeated"));
        }
        let mut waypoints = Vec::new();
        for words in words.chunks(width) {
            let (at, position) = (time(words[0])?, [units::metres(words[1])?, units::metres(words[2])?]);
            match waypoints.last() {
                Some(&Waypoint { at: last, .. }) if last > at => {
                    return Err(format!("the time {} is earlier than the one before it", words[0]));
                }
                None if !at.is_zero() => waypoints.push(Waypoint { at: Duration::ZERO, position }),
                _ => {}
            }
            waypoints.push(Waypoint { at, position });
        }
        (nodes, total) = (nodes + 1, total + waypoints.len());
        check_size(nodes, total).map(|()| waypoints)
    };
    let nodes = lines.zip(1..);
    nodes.map(|((line, number), id)| Ok((id, node(line).map_err(|message| (number, message))?))).collect()
}

enum Command {
    /// Puts the node at a place on one axis.
    Set(usize, f64),
    /// Sends it towards a place at a speed.
    Head([f64; 2], f64),
}

#[derive(Default)]
struct Script {
    first_line: usize,
    start: [Option<f64>; 2],
    commands: Vec<(Duration, Command)>,
}

fn ns2<'a>(lines: impl Iterator<Item = (&'a str, usize)>) -> Result<Trace, Mistake> {
    let mut scripts = BTreeMap::<u32, Script>::new();
    for (line, number) in lines {
        let Some((at, node, command)) = statement(line).map_err(|message| (number, message))? else {
            continue;
        };
        let script =
            scripts.entry(node).or_insert_with(|| Script { first_line: number, ..Script::default() });
        match (at.unwrap_or_default(), command) {
            (Duration::ZERO, Command::Set(axis, value)) => script.start[axis] = Some(value),
            timed => script.commands.push(timed),
        }
        check_size(scripts.len(), 0).map_err(|message| (number, message))?;
    }
    let mut total = 0;
    let nodes = scripts.into_iter().map(|(node, script)| match script.start {
        [Some(x), Some(y)] => {
            let waypoints = follow([x, y], script.commands);
            total += waypoints.len();
            check_size(0, total).map(|()| (node, waypoints)).map_err(|message| (0, message))
        }
        _ => Err((script.first_line, format!("node {node} never gets both `set X_` and `set Y_`"))),
    });
    nodes.collect()
}

/// A line's time, node and command, or `None` if it says nothing about places on the ground.
fn statement(line: &str) -> Result<Option<(Option<Duration>, u32, Command)>, String> {
    let line = line.split_once('#').map_or(line, |(code, _)| code);
    let words: Vec<_> = line
        .split(|c: char| c.is_whitespace() || "\";{}".contains(c))
        .filter(|w| !w.is_empty())
        .take(9)
        .collect();
    let (at, words) = match &words[..] {
        ["$ns_", "at", at, rest @ ..] => (Some(time(at)?), rest),
        all => (None, all),
    };
    let command = match words {
        ["$god_", ..] | [_, "set", "Z_", _] => return Ok(None),
        [_, "set", "X_", x] => Command::Set(0, units::metres(x)?),
        [_, "set", "Y_", y] => Command::Set(1, units::metres(y)?),
        [_, "setdest", x, y, speed] => {
            Command::Head([units::metres(x)?, units::metres(y)?], units::number_in(speed, 0.0..=1e9)?)
        }
        _ => {
            return Err("expected `$node_(N) set X_ X` or `$ns_ at T \"$node_(N) setdest X Y SPEED\"`".into());
        }
    };
    let node = words[0].strip_prefix("$node_(").and_then(|rest| rest.strip_suffix(')')?.parse().ok());
    Ok(Some((at, node.ok_or_else(|| format!("`{}` is not a node, such as $node_(1)", words[0]))?, command)))
}

/// Each command finds the node wherever the one before has got it to.
fn follow(start: [f64; 2], mut commands: Vec<(Duration, Command)>) -> Vec<Waypoint> {
    commands.sort_by_key(|&(at, _)| at);
    let mut last = Waypoint { at: Duration::ZERO, position: start };
    let (mut waypoints, mut goal) = (vec![last], last);
    for (at, command) in commands {
        waypoints.extend((goal.at < at).then_some(goal));
        last = Waypoint { at, position: last.between(goal, at) };
        waypoints.push(last);
        goal = match command {
            Command::Head(_, 0.0) => last,
            Command::Head(to, speed) => {
                let arrival = last.towards(to, speed);
                let at = arrival.at.min(HORIZON);
                Waypoint { at: rounded(at).max(last.at), position: last.between(arrival, at) }
            }
            Command::Set(axis, value) => {
                last.position[axis] = value;
                waypoints.push(last);
                last
            }
        };
    }
    waypoints.push(goal);
    waypoints.dedup();
    waypoints
}
