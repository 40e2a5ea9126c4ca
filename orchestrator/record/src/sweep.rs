//! Comparing many runs: means, confidence intervals, and CSV.

use meshbed_model::{Figure, Unit};
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::{FORMAT, Report};

/// The finished runs of a sweep.
pub struct Comparison {
    /// The lab's name.
    pub name: String,
    /// The keys that were varied.
    pub keys: Vec<String>,
    /// Each combination of their values.
    pub groups: Vec<Group>,
    /// How many runs the whole sweep has.
    pub planned: usize,
}

/// The runs of one combination.
pub struct Group {
    /// The value of each varied key.
    pub values: Vec<String>,
    /// One for each seed that is done.
    pub reports: Vec<Report>,
}

/// One figure, of a flow or of the network.
#[derive(Clone, PartialEq)]
pub struct Column {
    /// The flow's name.
    pub flow: Option<String>,
    /// The figure.
    pub figure: Figure,
}

/// The mean of a sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Mean {
    pub value: f64,
    /// Half of the 95% confidence interval; it takes two values.
    pub margin: Option<f64>,
    pub count: usize,
}

impl Mean {
    fn of(values: &[f64]) -> Option<Self> {
        let (n, count) = (values.len() as f64, values.len());
        let value = values.iter().sum::<f64>() / n;
        let variance = values.iter().map(|x| (x - value).powi(2)).sum::<f64>() / (n - 1.0);
        let margin =
            StudentsT::new(0.0, 1.0, n - 1.0).ok().map(|t| t.inverse_cdf(0.975) * (variance / n).sqrt());
        (count > 0).then_some(Self { value, margin, count })
    }
}

impl Column {
    /// Its name for people.
    pub fn title(&self) -> String {
        self.flow.iter().map(String::as_str).chain([self.figure.key()]).collect::<Vec<_>>().join(" ")
    }

    /// Its name in CSV, which ends in its unit as the keys of `report.json` do.
    fn heading(&self) -> String {
        let unit = match self.figure.unit() {
            Unit::Seconds => "_s",
            Unit::Rate => "_bps",
            Unit::Share | Unit::Bytes | Unit::Number => "",
        };
        let flow = self.flow.as_ref().map(|flow| format!("{flow}.")).unwrap_or_default();
        format!("{flow}{}{unit}", self.figure.key().replace('-', "_"))
    }

    fn of(&self, report: &Report) -> Option<f64> {
        report.figure(self.flow.as_deref(), self.figure)
    }
}

impl Group {
    pub(crate) fn mean(&self, column: &Column) -> Option<Mean> {
        Mean::of(&self.reports.iter().filter_map(|report| column.of(report)).collect::<Vec<_>>())
    }

    /// A figure's mean and interval. If some runs lack the figure, it says how many have it.
    pub fn show(&self, column: &Column) -> String {
        let Some(Mean { value, margin, count }) = self.mean(column) else { return "–".into() };
        let partly = if count < self.reports.len() { format!(" (n = {count})") } else { String::new() };
        column.figure.unit().show_within(value, margin) + &partly
    }

    fn passed(&self) -> usize {
        self.reports.iter().filter(|report| report.passed).count()
    }

    /// How many of its runs passed.
    pub fn passes(&self) -> String {
        format!("{} of {}", self.passed(), self.reports.len())
    }

    pub(crate) fn passes_of(&self, description: &str) -> String {
        let find = |report: &Report| {
            report.expectations.iter().find(|e| e.description == description).map(|e| e.passed)
        };
        let verdicts: Vec<_> = self.reports.iter().filter_map(find).collect();
        format!("{} of {}", verdicts.iter().filter(|&&passed| passed).count(), verdicts.len())
    }
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}

/// A cell that a spreadsheet will not take for a formula.
fn text(cell: &str) -> String {
    let formula = cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    if formula || cell.starts_with(['\t', '\r']) { format!("'{cell}") } else { cell.into() }
}

fn number(value: Option<f64>) -> String {
    value.map(|value| ((value * 1e9).round() / 1e9).to_string()).unwrap_or_default()
}

impl Comparison {
    /// Every finished run.
    pub fn reports(&self) -> impl Iterator<Item = &Report> {
        self.groups.iter().flat_map(|group| &group.reports)
    }

    /// How far the sweep has got.
    pub fn progress(&self) -> String {
        let (done, flagged) =
            (self.reports().count(), self.reports().filter(|r| !r.warnings.is_empty()).count());
        let flagged = if flagged > 0 { format!(", {flagged} with warnings") } else { String::new() };
        format!("{done} of {} runs done{flagged}", self.planned)
    }

    /// Every figure that some run has.
    pub fn columns(&self) -> Vec<Column> {
        let flows =
            distinct(self.groups.iter().flat_map(|group| group.reports.first()).flat_map(|r| r.flows.keys()));
        let of_flows = flows
            .into_iter()
            .flat_map(|flow| Figure::OF_FLOWS.map(|figure| Column { flow: Some(flow.clone()), figure }));
        let columns =
            Figure::OF_ROUTING.into_iter().map(|figure| Column { flow: None, figure }).chain(of_flows);
        columns.filter(|column| self.reports().any(|report| column.of(report).is_some())).collect()
    }

    pub(crate) fn expectations(&self) -> Vec<&str> {
        distinct(self.reports().flat_map(|report| &report.expectations).map(|e| e.description.as_str()))
    }

    /// A row for each run.
    pub fn runs_csv(&self) -> String {
        let columns = self.columns();
        let headings =
            ["seed", "passed"].map(String::from).into_iter().chain(columns.iter().map(Column::heading));
        let runs =
            self.groups.iter().flat_map(|group| group.reports.iter().map(move |report| (group, report)));
        let rows = runs.map(|(group, report)| {
            let figures = columns.iter().map(|column| number(column.of(report)));
            (group, [report.seed.to_string(), report.passed.to_string()].into_iter().chain(figures).collect())
        });
        self.csv(headings.collect(), rows)
    }

    /// A row for each combination, with each figure's mean, margin and number of values.
    pub fn summary_csv(&self) -> String {
        let columns = self.columns();
        let headings =
            columns.iter().flat_map(|column| ["", ".ci95", ".n"].map(|part| column.heading() + part));
        let rows = self.groups.iter().map(|group| {
            let figures = columns.iter().map(|column| group.mean(column)).flat_map(|mean| {
                [mean.map(|m| m.value), mean.and_then(|m| m.margin), Some(mean.map_or(0, |m| m.count) as f64)]
                    .map(number)
            });
            (
                group,
                [group.reports.len().to_string(), group.passed().to_string()]
                    .into_iter()
                    .chain(figures)
                    .collect(),
            )
        });
        self.csv(["runs", "passed"].map(String::from).into_iter().chain(headings).collect(), rows)
    }

    fn csv<'a>(&self, headings: Vec<String>, rows: impl Iterator<Item = (&'a Group, Vec<String>)>) -> String {
        let header = [&["format".into(), "lab".into()], &self.keys[..], &headings].concat();
        let rows = rows.map(|(group, cells)| {
            [&[FORMAT.to_string(), self.name.clone()], &group.values[..], &cells].concat()
        });
        let mut bytes = Vec::new();
        let mut writer = csv::Writer::from_writer(&mut bytes);
        for row in [header].into_iter().chain(rows) {
            writer
                .write_record(row.iter().map(|cell| text(cell)))
                .expect("rows of one length are written to memory");
        }
        drop(writer);
        String::from_utf8_lossy(&bytes).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_is_students() {
        // t is 2.776 for four degrees of freedom, and the standard error is 0.7071.
        let mean = Mean::of(&[1.0, 2.0, 3.0, 4.0, 5.0]).unwrap();
        assert!(mean.value == 3.0 && (mean.margin.unwrap() - 1.963).abs() < 1e-3);
        assert_eq!((Mean::of(&[7.0]).unwrap().margin, Mean::of(&[])), (None, None));
    }

    #[test]
    fn formulas_become_text_and_numbers_stay() {
        assert_eq!(["=1+1", " @x", "-2+3", "-2", "a=b"].map(text), ["'=1+1", "' @x", "'-2+3", "-2", "a=b"]);
    }
}
