//! The targets keep working between the times that someone fuzzes.

use meshbed_fuzz::TARGETS;

#[test]
fn every_target_has_seeds_and_passes_them() {
    for (name, target) in TARGETS {
        let seeds = target.seeds();
        assert!(!seeds.is_empty() && seeds.iter().all(|seed| target.run(seed)), "{name}");
    }
}
