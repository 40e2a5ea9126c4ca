//! A sweep's main figures, in the terminal.

use meshbed_model::Figure;
use meshbed_record::sweep::{Column, Comparison};

use crate::terminal::{aligned, print};

const OF_ROUTING: [Figure; 4] =
    [Figure::Converged, Figure::Repair, Figure::RouteChangesPerMinute, Figure::ControlBytes];
const OF_SERVICE: [Figure; 3] = [Figure::Availability, Figure::ConvergedShare, Figure::AirtimeStretch];
const OF_FLOWS: [Figure; 4] = [Figure::Goodput, Figure::Loss, Figure::Delay, Figure::Outage];
const MAX_FLOWS: usize = 3;

/// Prints two tables for the network, and one for each of the first flows.
pub(super) fn show(comparison: &Comparison) {
    let mut columns = comparison.columns();
    let tables = [&OF_ROUTING[..], &OF_SERVICE, &OF_FLOWS];
    let table = |column: &Column| tables.iter().position(|figures| figures.contains(&column.figure));
    columns.retain(|column| table(column).is_some());
    let chunks = columns.chunk_by(|a, b| a.flow == b.flow && table(a) == table(b));
    for (number, columns) in chunks.take(2 + MAX_FLOWS).enumerate() {
        let with_passes = number == 0;
        let header = comparison
            .keys
            .iter()
            .cloned()
            .chain(with_passes.then(|| "passed".into()))
            .chain(columns.iter().map(Column::title));
        let rows = comparison.groups.iter().map(|group| {
            let figures = columns.iter().map(|column| group.show(column));
            group.values.iter().cloned().chain(with_passes.then(|| group.passes())).chain(figures).collect()
        });
        print("");
        for (index, line) in
            aligned(&[header.collect()].into_iter().chain(rows).collect::<Vec<_>>()).into_iter().enumerate()
        {
            print(if index == 0 { console::style(line).bold() } else { console::style(line) });
        }
    }
}
