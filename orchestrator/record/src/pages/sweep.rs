//! `sweep.html`: the combinations of a sweep side by side.

use maud::html;

use super::plot;
use crate::sweep::Comparison;

/// Figures of more flows than fit this many plots are left to the table.
const MAX_PLOTS: usize = 48;

/// The page for a sweep.
pub fn sweep_page(comparison: &Comparison) -> String {
    let (groups, columns) = (&comparison.groups, comparison.columns());
    // Bars are named by their values where those fit under them.
    let mut labels: Vec<_> = groups.iter().map(|group| group.values.join(", ")).collect();
    if labels.iter().any(|label| label.chars().count() * labels.len() > 56) {
        labels = (1..=groups.len()).map(|number| format!("#{number}")).collect();
    }
    let body = html! {
        h1 { (comparison.name) }
        p.muted { (comparison.progress()) ". Figures are means over the seeds, with 95% confidence intervals." }
        h2 { "Combinations" }
        table {
            tr { th {} @for key in &comparison.keys { th { (key) } } th { "passed" } }
            @for (index, group) in groups.iter().enumerate() {
                tr { th { "#" (index + 1) } @for value in &group.values { td { (value) } } td { (group.passes()) } }
            }
        }
        h2 { "Figures" }
        table.figures {
            tr { th {} @for number in 1..=groups.len() { th { "#" (number) } } }
            @for column in &columns {
                tr { th { (column.title()) } @for group in groups { td { (group.show(column)) } } }
            }
            @for description in comparison.expectations() {
                tr { th { (description) } @for group in groups { td { (group.passes_of(description)) } } }
            }
        }
        h2 { "Plots" }
        .plots {
            @for column in columns.iter().take(MAX_PLOTS) {
                @let means: Vec<_> = groups.iter().map(|group| group.mean(column)).collect();
                @if means.iter().flatten().any(|mean| mean.value > 0.0) { (plot::means(&column.title(), column.figure.unit(), &labels, &means)) }
            }
        }
    };
    super::page(&comparison.name, body)
}
