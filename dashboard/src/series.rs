//! Figures over time, in a fixed number of steps that grow longer with the run.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Value, json};

const MAX_STEPS: usize = 512;

/// How the values within one step become one.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rule {
    /// The mean of the samples, and nothing without one.
    Sampled,
    /// The same, but a value holds until the next.
    Held,
    /// The lowest, so that a short outage stays visible. It holds too.
    Lowest,
    /// The sum, per second.
    Rate,
}

pub(crate) struct Series {
    step_s: f64,
    steps: usize,
    columns: BTreeMap<String, Column>,
}

struct Column {
    rule: Rule,
    cells: Vec<Cell>,
    held: Option<f64>,
}

/// A sum, and the number of its terms.
#[derive(Clone, Copy, Default)]
struct Cell(f64, u32);

impl Rule {
    fn join(self, a: Cell, b: Cell) -> Cell {
        if self == Self::Lowest && a.1 > 0 && b.1 > 0 {
            Cell(a.0.min(b.0), 1)
        } else {
            Cell(a.0 + b.0, a.1 + b.1)
        }
    }
}

impl Default for Series {
    fn default() -> Self {
        Self { step_s: 1.0, steps: 1, columns: BTreeMap::new() }
    }
}

impl Series {
    /// Makes the step of `time` the one that takes values. Time never goes back.
    pub(crate) fn advance(&mut self, time: Duration) {
        while time.as_secs_f64() >= self.step_s * MAX_STEPS as f64 {
            self.extend(MAX_STEPS);
            for Column { rule, cells, .. } in self.columns.values_mut() {
                *cells = cells.as_chunks().0.iter().map(|&[a, b]| rule.join(a, b)).collect();
            }
            (self.step_s, self.steps) = (self.step_s * 2.0, MAX_STEPS / 2);
        }
        self.extend((time.as_secs_f64() / self.step_s) as usize + 1);
    }

    fn extend(&mut self, steps: usize) {
        if steps > self.steps {
            self.steps = steps;
            for column in self.columns.values_mut() {
                column.cells.resize(steps, column.held.map_or(Cell::default(), |value| Cell(value, 1)));
            }
        }
    }

    /// Adds a value now. `None` ends one that was held.
    pub(crate) fn add(&mut self, name: &str, rule: Rule, value: Option<f64>) {
        let empty = || Column { rule, cells: vec![Cell::default(); self.steps], held: None };
        let column = self.columns.entry(name.into()).or_insert_with(empty);
        column.held = value.filter(|_| matches!(rule, Rule::Held | Rule::Lowest));
        if let Some((cell, value)) = column.cells.last_mut().zip(value) {
            *cell = rule.join(*cell, Cell(value, 1));
        }
    }

    pub(crate) fn remove(&mut self, prefix: &str) {
        self.columns.retain(|name, _| !name.starts_with(prefix));
    }

    pub(crate) fn to_json(&self) -> Value {
        let columns = self.columns.iter().map(|(name, column)| {
            let values = column.cells.iter().map(|&Cell(sum, count)| match column.rule {
                Rule::Rate => Some(sum / self.step_s),
                _ => (count > 0).then(|| sum / f64::from(count)),
            });
            (
                name.as_str(),
                values.map(|value| value.map(|value| (value * 1e6).round() / 1e6)).collect::<Value>(),
            )
        });
        json!({"step_s": self.step_s, "columns": columns.collect::<Value>()})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_fits_and_keeps_a_short_outage_and_its_rates() {
        let mut series = Series::default();
        for second in 0..86_400 {
            series.advance(Duration::from_secs(second));
            series.add("changes", Rule::Rate, Some(3.0));
            series.add("delay", Rule::Sampled, (second < 1000).then_some(0.25));
            if let Some(place) = [0, 5000, 5001].iter().position(|&at| at == second) {
                series.add("reachable", Rule::Lowest, Some([1.0, 0.5, 1.0][place]));
            }
        }
        let json = series.to_json();
        let column = |name: &str| json["columns"][name].as_array().unwrap().clone();
        assert_eq!((&json["step_s"], column("reachable").len()), (&json!(256.0), 338));
        assert_eq!(column("reachable")[18..21], [1.0, 0.5, 1.0]);
        assert_eq!(column("delay")[3..5], [json!(0.25), Value::Null]);
        assert!(column("changes")[..337].iter().all(|rate| rate == 3.0));
    }
}
