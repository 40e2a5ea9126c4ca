use super::*;
use crate::testing::seconds;

const HELLO_INTERVAL: Duration = Duration::from_secs(2);

/// An estimator that is refreshed as time passes.
struct Bench {
    dat: Estimator,
    config: Config,
    report: LinkReport,
    now: Duration,
}

impl Bench {
    fn new(config: Config) -> Self {
        let mut dat = Estimator::default();
        dat.hello(Duration::ZERO, HELLO_INTERVAL, &config);
        Self { dat, config, report: LinkReport::default(), now: Duration::ZERO }
    }

    fn packets(&mut self, seqnos: impl IntoIterator<Item = u16>) -> (f64, f64) {
        seqnos.into_iter().for_each(|seqno| self.dat.packet(self.now, seqno, &self.config));
        self.dat.sums(&self.config)
    }

    /// The metric after so many refreshes.
    fn wait(&mut self, refreshes: u32) -> u32 {
        let metrics = (0..refreshes).map(|_| {
            self.now += self.config.refresh_interval;
            self.dat.refresh(self.now, &self.report, &self.config)
        });
        metrics.reduce(|_, last| last).unwrap().get()
    }
}

fn draft() -> Config {
    Config { formula: Formula::Draft03, ..Config::default() }
}

#[test]
fn the_formula_of_the_rfc() {
    let metric = |loss, bitrate| Config::default().metric(loss, bitrate);
    assert_eq!(
        [1_000_000, 54_000_000, 2_000_000_000, u64::MAX].map(|rate| metric(1.0, rate)),
        [2097, 39, 1, 1]
    );
    assert_eq!([2.0, 8.0, 100.0].map(|loss| metric(loss, 1_000_000)), [4194, 16_777, 16_777]);
    assert_eq!([metric(1.0, 1), metric(8.0, 1000)], [1 << 21, 16_776_960]);
}

#[test]
fn the_formula_of_the_draft_tells_no_fast_links_apart() {
    let metric = |loss, bitrate| draft().metric(loss, bitrate);
    assert_eq!([1_000_000, 16_800_000, 54_000_000].map(|rate| metric(1.0, rate)), [17, 1, 1]);
    assert_eq!([metric(100.0, 1_000_000), metric(1.0, 1)], [268, 1 << 20]);
}

#[test]
fn metrics_as_speeds_match_appendix_e() {
    // The appendix rounds 2^21 kbit/s to 2 Gbit/s, which is 4.9% less.
    let examples = [(1, 1, 2e9), (16_776_960, 1, 119.2), (2000, 1, 1e6), (4, 2, 1e9), (4_000_000, 6, 3e3)];
    for (metric, hops, listed) in examples {
        let ratio = Config::default().speed(metric, hops).unwrap() as f64 / listed;
        assert!((ratio - 1.0486).abs() < 0.001, "{metric}: {ratio}");
    }
}

#[test]
fn gaps_count_as_loss_across_the_wrap() {
    let mut bench = Bench::new(Config::default());
    assert_eq!(bench.packets([65_533, 65_535, 0, 4]), (4.0, 8.0));
    assert_eq!(bench.wait(1), Metric::at_least(4194).get());
}

#[test]
fn a_jump_beyond_the_threshold_is_a_restart() {
    assert_eq!(Bench::new(Config::default()).packets([0, 256, 513, 100, 100, 101]), (6.0, 261.0));
    assert_eq!(Bench::new(draft()).packets([0, 8, 17]), (3.0, 10.0));
}

#[test]
fn a_silent_link_worsens_until_it_has_the_maximum_metric() {
    for refresh_interval in [seconds(1.0), seconds(0.25)] {
        let mut bench = Bench::new(Config { refresh_interval, hysteresis: 0.0, ..Config::default() });
        bench.packets(0..100);
        // Half the memory and a little more, to pass the last timeout in it.
        let half = 32 + seconds(0.5).div_duration_f64(refresh_interval).ceil() as u32;
        assert_eq!(bench.wait(half), Metric::at_least(4194).get());
        assert_eq!(bench.wait(32), Metric::MAXIMUM.get());
    }
}

#[test]
fn without_sequence_numbers_late_hellos_count_as_loss() {
    let mut bench = Bench::new(Config { loss_source: Some(LossSource::Hellos), ..Config::default() });
    for _ in 0..10 {
        bench.wait(4);
        bench.dat.hello(bench.now, HELLO_INTERVAL, &bench.config);
    }
    assert_eq!(bench.packets([1, 100]), (11.0, 21.0));
}

#[test]
fn old_losses_leave_the_window() {
    let mut bench = Bench::new(Config { memory_length: 8, ..Config::default() });
    bench.packets([0, 10]);
    let metrics: Vec<_> = (11..20).map(|seqno| (bench.packets([seqno]), bench.wait(1)).1).collect();
    assert!(metrics[7] > 3000 && metrics[8] == Metric::at_least(2097).get(), "{metrics:?}");
}

#[test]
fn the_draft_takes_the_link_layers_counts_in_place_of_packets() {
    for (config, expected) in [(draft(), 0.25), (Config::default(), 1.0)] {
        let mut bench = Bench::new(config);
        // The counts start high, and start again half way.
        for (seqno, step) in (0..).zip((50..120).chain(0..30)) {
            (bench.report.frames_received, bench.report.frames_total) = (Some(25 * step), Some(100 * step));
            bench.packets([seqno]);
            bench.wait(1);
        }
        assert_eq!(bench.dat.delivery(&bench.config), expected);
    }
}

#[test]
fn the_median_ignores_a_brief_change_of_bitrate_and_invents_no_other() {
    let mut bench = Bench::new(Config::default());
    let rates = [54, 54, 54, 6, 1, 54, 54, 6, 6, 6].map(|megabits: u64| {
        bench.report.bitrate_bps = Some(megabits * 1_000_000);
        bench.wait(1);
        bench.dat.bitrate(&bench.config) / 1_000_000
    });
    assert_eq!(rates, [54, 54, 54, 54, 54, 54, 54, 6, 6, 6]);
}

#[test]
fn hysteresis_stills_the_metric_of_a_steadily_lossy_link() {
    let changes = |hysteresis| {
        let mut bench = Bench::new(Config { hysteresis, ..Config::default() });
        let arriving = (0..400).filter(|seqno| seqno % 10 != 0);
        let mut metrics: Vec<_> =
            arriving.map(|seqno| (bench.packets([seqno]), bench.wait(1)).1).skip(64).collect();
        metrics.dedup();
        metrics.len() - 1
    };
    assert!(changes(0.0) > 20 && changes(0.05) == 0, "{} and {}", changes(0.0), changes(0.05));
}
