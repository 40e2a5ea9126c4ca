//! Which expectations of a sweep failed, and with which seeds.

use meshbed_record::sweep::Comparison;

use super::grid::Run;
use super::store::Store;
use crate::terminal::{mark, plain, print};

/// The rest are in `runs.csv`.
const MAX_LISTED: usize = 12;

/// `command` is the one that repeats a run: `run` or `sim`.
pub(super) fn show(comparison: &Comparison, store: &Store, command: &str) {
    let mut failures = Vec::new();
    for (combination, group) in comparison.groups.iter().enumerate() {
        for (index, expectation) in
            group.reports.iter().take(1).flat_map(|first| first.expectations.iter().enumerate())
        {
            let failed = group
                .reports
                .iter()
                .filter(|report| report.expectations.get(index).is_some_and(|one| !one.passed));
            let seeds: Vec<_> = failed.map(|report| report.seed).collect();
            failures.extend((!seeds.is_empty()).then_some((combination, &expectation.description, seeds)));
        }
    }
    let Some((combination, _, seeds)) = failures.first() else { return };
    let lab = store.lab_file(Run { combination: *combination, seed: seeds[0] });
    print("");
    for (combination, what, seeds) in failures.iter().take(MAX_LISTED) {
        let settings = comparison.keys.iter().zip(&comparison.groups[*combination].values);
        let settings: String = settings.map(|(key, value)| format!("{key}={value}, ")).collect();
        let mut listed: Vec<_> = seeds.iter().take(MAX_LISTED).map(u64::to_string).collect();
        listed.extend((seeds.len() > MAX_LISTED).then(|| format!("and {} more", seeds.len() - MAX_LISTED)));
        let with = format!("{settings}seed{} {}", if seeds.len() > 1 { "s" } else { "" }, listed.join(", "));
        print(format_args!("  {} {}\n    failed with {}", mark(false), plain(what, 4), plain(&with, 4)));
    }
    if failures.len() > MAX_LISTED {
        print(format_args!("  and {} more", failures.len() - MAX_LISTED));
    }
    let path = plain(&lab.display().to_string(), 0);
    let is_plain = path.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    let path = if is_plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) };
    print(format_args!("  To repeat the first: meshbed {command} {path}"));
}
