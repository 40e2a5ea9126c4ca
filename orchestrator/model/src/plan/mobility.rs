//! Where nodes are. That follows from the seed and the time, and from nothing else.

use std::f64::consts::{PI, TAU};
use std::iter::{self, Peekable};
use std::time::Duration;

use rand::{Rng, RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};

use crate::units::show_duration;
use crate::{NodeId, Plan, Purpose, Waypoint};

/// How a node moves. Areas reach east and north from the origin, and speeds are in metres per second.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "each variant's text covers its fields")]
pub enum Motion {
    /// In straight lines from each to the next, in order of time.
    Waypoints(Vec<Waypoint>),
    /// To a random place at a random speed in a range, and again after a pause.
    RandomWaypoint { area: [f64; 2], speed: [f64; 2], pause: Duration },
    /// Speed and heading drift around their means, and keep the share `alpha` of their last values.
    GaussMarkov { area: [f64; 2], speed: f64, alpha: f64 },
}

/// A node's way through a run.
pub struct Track {
    passed: Waypoint,
    ahead: Peekable<Box<dyn Iterator<Item = Waypoint>>>,
}

impl Track {
    fn new(start: Waypoint, ahead: impl Iterator<Item = Waypoint> + 'static) -> Self {
        Self { passed: start, ahead: (Box::new(ahead) as Box<dyn Iterator<Item = _>>).peekable() }
    }

    /// The position at `time`, which must not be earlier than the last one asked for.
    pub fn at(&mut self, time: Duration) -> [f64; 2] {
        while let Some(waypoint) = self.ahead.next_if(|waypoint| waypoint.at <= time) {
            self.passed = waypoint;
        }
        self.ahead.peek().map_or(self.passed.position, |&next| self.passed.between(next, time))
    }

    /// Leaves the way at `time` for the place `to`, and stays there. Without a speed it jumps.
    pub fn divert(&mut self, time: Duration, to: [f64; 2], speed: Option<f64>) {
        let here = Waypoint { at: time, position: self.at(time) };
        *self = Self::new(here, iter::once(here.towards(to, speed.unwrap_or(f64::INFINITY))));
    }

    /// Whether it has anywhere left to go.
    pub fn is_moving(&mut self) -> bool {
        self.ahead.peek().is_some()
    }
}

impl Plan {
    /// A node's way, before any `move` event. `None` if it has no position.
    pub fn track(&self, node: NodeId) -> Option<Track> {
        let start = Waypoint { at: Duration::ZERO, position: self.nodes[node].position? };
        let rng = Pcg64Mcg::seed_from_u64(self.seed_for(Purpose::Motion(node)));
        Some(match self.nodes[node].motion.clone() {
            None => Track::new(start, iter::empty()),
            Some(Motion::Waypoints(waypoints)) => Track::new(start, waypoints.into_iter()),
            Some(Motion::RandomWaypoint { area, speed, pause }) => {
                Track::new(start, random_waypoints(start, area, speed, pause, rng))
            }
            Some(Motion::GaussMarkov { area, speed, alpha }) => {
                Track::new(start, gauss_markov(start, area, speed, alpha, rng))
            }
        })
    }
}

fn random_waypoints(
    mut last: Waypoint,
    area: [f64; 2],
    [slowest, fastest]: [f64; 2],
    pause: Duration,
    mut rng: Pcg64Mcg,
) -> impl Iterator<Item = Waypoint> {
    let legs = iter::repeat_with(move || {
        let to = area.map(|side| rng.random::<f64>() * side);
        let arrival = last.towards(to, rng.random_range(slowest..=fastest));
        last = Waypoint { at: arrival.at.saturating_add(pause), ..arrival };
        [arrival, last]
    });
    legs.flatten()
}

/// One step a second. A node that would leave the area bounces off its edge.
fn gauss_markov(
    mut last: Waypoint,
    area: [f64; 2],
    mean_speed: f64,
    alpha: f64,
    mut rng: Pcg64Mcg,
) -> impl Iterator<Item = Waypoint> {
    let (mut speed, mut mean_heading) = (mean_speed, rng.random::<f64>() * TAU);
    let mut heading = mean_heading;
    iter::repeat_with(move || {
        let mut drift = |old: f64, mean: f64, deviation: f64| {
            alpha * old + (1.0 - alpha) * mean + (1.0 - alpha * alpha).sqrt() * deviation * normal(&mut rng)
        };
        speed = drift(speed, mean_speed, mean_speed / 4.0).max(0.0);
        heading = drift(heading, mean_heading, PI / 4.0);
        let steps = [heading.cos(), heading.sin()].map(|part| part * speed);
        for (axis, mut step) in steps.into_iter().enumerate() {
            let old = last.position[axis];
            if (old + step < 0.0 && step < 0.0) || (old + step > area[axis] && step > 0.0) {
                let mirror = if axis == 0 { PI } else { 0.0 };
                (step, heading, mean_heading) = (-step, mirror - heading, mirror - mean_heading);
            }
            last.position[axis] = (old + step).clamp(old.min(0.0), old.max(area[axis]));
        }
        last.at += Duration::from_secs(1);
        last
    })
}

/// With 53 random bits, [`normal`] never draws further from 0 than this.
pub(crate) const MAX_NORMAL: f64 = 8.6;

/// A draw from the standard normal distribution, by the Box-Muller transform.
pub(crate) fn normal(rng: &mut impl Rng) -> f64 {
    (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt() * (TAU * rng.random::<f64>()).cos()
}

impl Motion {
    /// The key and value that a node states it with.
    pub(crate) fn entry(&self) -> Value {
        let show = |speed: &f64| format!("{speed}m/s");
        match self {
            Self::Waypoints(waypoints) => {
                let entry = |w: &Waypoint| json!({"at": show_duration(w.at), "position": w.position});
                json!({"waypoints": waypoints.iter().map(entry).collect::<Value>()})
            }
            Self::RandomWaypoint { area, speed, pause } => json!({"mobility": {
                "model": "random-waypoint", "area": area, "speed": speed.each_ref().map(show),
                "pause": show_duration(*pause),
            }}),
            Self::GaussMarkov { area, speed, alpha } => json!({"mobility": {
                "model": "gauss-markov", "area": area, "speed": show(speed), "alpha": alpha,
            }}),
        }
    }
}
