//! Which runs a sweep consists of.

use std::hash::Hasher;
use std::str::FromStr;

use meshbed_model::{LabFile, Override, Plan};

use super::Args;
use crate::commands::{require_duration, sim};
use crate::failure::{BAD_INPUT, Failure};

const MAX_RUNS: usize = 100_000;

/// `--vary KEY=A,B`
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Vary {
    key: String,
    values: Vec<String>,
}

impl FromStr for Vary {
    type Err = String;

    /// Commas inside brackets, braces or quotes belong to a value.
    fn from_str(text: &str) -> Result<Self, String> {
        let (key, list) = text.split_once('=').ok_or("write KEY=A,B, such as routing.metric=rtt,hop")?;
        let (mut depth, mut quote) = (0, None);
        let values = list.split(|c| {
            match (c, quote) {
                (_, Some(open)) => quote = (c != open).then_some(open),
                ('"' | '\'', None) => quote = Some(c),
                ('[' | '{', None) => depth += 1,
                (']' | '}', None) => depth -= 1,
                _ => {}
            }
            c == ',' && depth == 0 && quote.is_none()
        });
        let values: Vec<String> = values.map(|value| value.trim().into()).collect();
        match values
            .iter()
            .enumerate()
            .find(|&(index, value)| value.is_empty() || values[..index].contains(value))
        {
            Some((_, value)) if value.is_empty() => Err("one of the values is empty".into()),
            Some((_, value)) => Err(format!("`{value}` is given twice")),
            None => Ok(Self { key: key.trim().into(), values }),
        }
    }
}

/// `--shard I/N`
#[derive(Clone, Copy)]
pub(super) struct Shard {
    part: usize,
    of: usize,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let shard = text
            .split_once('/')
            .and_then(|(part, of)| Some(Self { part: part.parse().ok()?, of: of.parse().ok()? }));
        shard
            .filter(|shard| (1..=shard.of).contains(&shard.part))
            .ok_or("write I/N with I from 1 to N, such as 1/4")
    }
}

impl Shard {
    pub(super) fn has(self, run: usize) -> bool {
        run % self.of + 1 == self.part
    }
}

#[derive(Clone, Copy)]
pub(super) struct Run {
    pub combination: usize,
    pub seed: u64,
}

pub(super) struct Grid<'a> {
    args: &'a Args,
    file: LabFile,
    pub name: String,
    /// The values of each combination. The last key changes fastest.
    pub combinations: Vec<Vec<String>>,
    first_seed: u64,
    /// Differs between sweeps whose runs cannot be mixed. The seeds are no part of it, so more can be added.
    pub fingerprint: String,
}

impl<'a> Grid<'a> {
    /// Checks every combination, so that a mistake in the last is not found hours from now.
    pub(super) fn new(args: &'a Args) -> Result<Self, Failure> {
        let refuse = |message: String| Err(Failure::new(BAD_INPUT, message));
        for (index, Vary { key, .. }) in args.vary.iter().enumerate() {
            if key.eq_ignore_ascii_case("seed") {
                return refuse("to vary the seed, use --seeds N, and --seed for the first".into());
            } else if args.vary[..index].iter().any(|earlier| earlier.key == *key) {
                return refuse(format!("--vary names `{key}` twice; list all its values in one"));
            }
        }
        if args.vary.iter().fold(args.seeds.get(), |runs, vary| runs.saturating_mul(vary.values.len()))
            > MAX_RUNS
        {
            return refuse(format!("a sweep has at most {MAX_RUNS} runs"));
        }
        let combinations = args.vary.iter().fold(vec![Vec::new()], |starts, vary| {
            let extend = |start: &Vec<_>| {
                vary.values.iter().map(|v| [&start[..], std::slice::from_ref(v)].concat()).collect::<Vec<_>>()
            };
            starts.iter().flat_map(extend).collect()
        });
        let mut grid = Self {
            args,
            file: LabFile::read(&args.lab)?,
            name: String::new(),
            combinations,
            first_seed: 0,
            fingerprint: String::new(),
        };
        let first = grid.load(0, None)?;
        (grid.name, grid.first_seed) = (first.name, first.seed);

        let mut hasher = fnv::FnvHasher::default();
        hasher.write(format!("{} {}", args.sim, grid.keys().join(" ")).as_bytes());
        for combination in 0..grid.combinations.len() {
            let plan = grid.plan(Run { combination, seed: 0 })?;
            hasher.write((grid.combinations[combination].join(" ") + &plan.to_yaml()).as_bytes());
        }
        Ok(Self { fingerprint: format!("{:016x}", hasher.finish()), ..grid })
    }

    pub(super) fn keys(&self) -> Vec<String> {
        self.args.vary.iter().map(|vary| vary.key.clone()).collect()
    }

    /// Seed by seed, so that a sweep that is cut short has some of every combination.
    pub(super) fn runs(&self) -> impl Iterator<Item = Run> {
        let seeds = (0..self.args.seeds.get() as u64).map(|offset| self.first_seed.wrapping_add(offset));
        seeds.flat_map(|seed| (0..self.combinations.len()).map(move |combination| Run { combination, seed }))
    }

    pub(super) fn plan(&self, run: Run) -> Result<Plan, Failure> {
        let plan = self.load(run.combination, Some(run.seed))?;
        if self.args.sim {
            sim::prepare(plan, self.args.skip_unsupported)
        } else {
            require_duration(plan, "a sweep")
        }
    }

    fn load(&self, combination: usize, seed: Option<u64>) -> Result<Plan, Failure> {
        let values = self.args.vary.iter().zip(&self.combinations[combination]);
        let mut overrides = self.args.changes.overrides();
        overrides.extend(
            values
                .map(|(Vary { key, .. }, value)| Override::new(format!("--vary {key}={value}"), key, value)),
        );
        overrides.extend(seed.map(|seed| Override::new("--seeds".into(), "seed", &seed.to_string())));
        Ok(self.file.plan(&overrides)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_split_only_at_outer_commas() {
        let vary: Vary = "k=[2, 2],{a: 1, b: 2}, 'x,y',=z".parse().unwrap();
        assert_eq!(vary.values, ["[2, 2]", "{a: 1, b: 2}", "'x,y'", "=z"]);
        assert!(["k", "k=a,,b", "k=a,a"].iter().all(|text| text.parse::<Vary>().is_err()));
    }
}
