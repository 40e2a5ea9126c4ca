//! What babeld, BIRD and olsrd2 cannot do as a lab asks. Such a lab runs, with a note.
//!
//! The limits are those of babeld 1.12, BIRD 2.0.12 and olsrd2 0.15.

use std::collections::BTreeSet;
use std::time::Duration;

use ipnet::IpNet;
use meshbed_protocols::{babel, olsrv2};

use crate::units::show_duration;
use crate::{Action, Node, Plan, Routing};

/// olsrd2's timers run in steps of this, and it refuses shorter times.
pub const OLSRD2_TICK: Duration = Duration::from_millis(100);

/// Adds each note once, however many nodes it is about.
pub(crate) fn note_limits_of_foreign_daemons(plan: &mut Plan) {
    let (mut notes, mut announced) = (BTreeSet::new(), BTreeSet::new());
    for node in &plan.nodes {
        notes.extend(match &node.routing {
            Routing::Babeld(settings) => babeld(&settings.config),
            Routing::Bird(settings) => bird(&settings.config).into_iter().collect(),
            Routing::Olsrd2(settings) => olsrd2(&settings.config),
            _ => continue,
        });
        let protocol = node.routing.protocol();
        let new = node.announce.iter().filter(|&prefix| announced.insert((protocol, prefix)));
        notes.extend(
            new.filter(|prefix| is_ignored(node, prefix))
                .map(|prefix| format!("{protocol} does not route the announced prefix {prefix}")),
        );
    }
    if olsrd2_bitrates_change(plan) {
        notes.insert("olsrd2 is told the bitrate of each link at time 0, and not of later changes".into());
    }
    plan.notes.extend(notes);
}

fn babeld(config: &babel::Config) -> Vec<String> {
    let intervals =
        [("hello-interval", Some(config.hello_interval)), ("update-interval", config.update_interval)];
    let mut notes: Vec<_> = intervals
        .into_iter()
        .filter_map(|(key, time)| changed("babeld", key, time?, whole_milliseconds(time?)))
        .collect();
    // It leaves up to a quarter more than the interval between hellos.
    let longest_gap = config.hello_interval * 5 / 4;
    if longest_gap > Duration::from_secs(180) {
        notes.push(
            "babeld drops a link 180s after a hello, so links flap with a `hello-interval` over 144s".into(),
        );
    } else if longest_gap > Duration::from_secs(40) && config.metric != babel::LinkCost::Hop {
        notes.push(
            "babeld raises a link's cost 40s after a hello, so costs swing with a `hello-interval` over 32s"
                .into(),
        );
    }
    notes
}

/// It states its interval in hundredths of a second, rounded down, and allows a neighbour half as long again.
fn bird(config: &babel::Config) -> Option<String> {
    let hello = config.hello_interval;
    (Duration::from_millis(15)..Duration::from_millis(20)).contains(&hello).then(|| {
        format!(
            "bird announces a `hello-interval` of {} as 10ms, so its neighbours take hellos for lost",
            show_duration(hello)
        )
    })
}

fn olsrd2(config: &olsrv2::Config) -> Vec<String> {
    let timers = [
        ("hello-interval", config.hello_interval, "hello-hold-time", config.hello_hold_time),
        ("tc-interval", config.tc_interval, "tc-hold-time", config.tc_hold_time),
    ];
    let given = |time| whole_milliseconds(time).max(OLSRD2_TICK);
    let mut notes = Vec::new();
    for (interval_key, interval, hold_key, hold) in timers {
        notes.extend(changed("olsrd2", interval_key, interval, given(interval)));
        let Some(hold) = hold else { continue };
        notes.extend(changed("olsrd2", hold_key, hold, given(hold)));
        // A timer fires at the first tick after it is due.
        let period = OLSRD2_TICK * (given(interval).div_duration_f64(OLSRD2_TICK) + 1.000_001) as u32;
        if given(hold) <= period {
            notes.push(format!(
                "olsrd2 stretches a `{interval_key}` of {} to {}, which a `{hold_key}` of {} does not outlast",
                show_duration(interval),
                show_duration(period),
                show_duration(hold)
            ));
        }
    }
    notes
}

fn whole_milliseconds(time: Duration) -> Duration {
    Duration::from_millis(time.as_millis() as u64)
}

fn changed(daemon: &str, key: &str, asked: Duration, given: Duration) -> Option<String> {
    (asked != given).then(|| {
        format!(
            "{daemon} cannot take a `{key}` of {}, and gets {}",
            show_duration(asked),
            show_duration(given)
        )
    })
}

/// Whether the node's daemon, or the same daemon elsewhere, drops a route to the prefix.
fn is_ignored(node: &Node, prefix: &IpNet) -> bool {
    let within = |blocks: &[&str], inner: IpNet| {
        let everywhere = ["127.0.0.0/8", "::1/128", "fe80::/10", "ff00::/8"];
        blocks
            .iter()
            .chain(&everywhere)
            .any(|block| block.parse().is_ok_and(|net: IpNet| net.contains(&inner)))
    };
    // BIRD and olsrd2 judge a prefix by its first address.
    let first = prefix.addr();
    match node.routing {
        Routing::Babeld(_) => {
            within(&["0.0.0.0/8", "224.0.0.0/4", "255.255.255.255/32", "::/128", "::ffff:0:0/96"], *prefix)
        }
        Routing::Bird(_) => {
            !first.is_unspecified()
                && within(&["0.0.0.0/8", "224.0.0.0/4", "255.255.255.255/32", "::/64"], first.into())
        }
        // It runs a family only where it has an address in it.
        _ => {
            within(&["169.254.0.0/16", "224.0.0.0/12"], first.into())
                || node.addresses().all(|own| own.is_ipv4() != first.is_ipv4())
        }
    }
}

fn olsrd2_bitrates_change(plan: &Plan) -> bool {
    let is_olsrd2 = |node: usize| matches!(plan.nodes[node].routing, Routing::Olsrd2(_));
    let follows_signal =
        plan.radios.iter().any(|radio| is_olsrd2(radio.node) && plan.channels[radio.channel].rate.is_none());
    let changes_rate = |action: &Action| match action {
        Action::Link { ends, set, .. } => set.iter().zip(ends.iter().rev()).any(|(set, &to)| {
            is_olsrd2(to) && (set.rate.is_some() || follows_signal && set.signal.is_some())
        }),
        Action::Move(..) => follows_signal,
        _ => false,
    };
    follows_signal && plan.nodes.iter().any(|node| node.motion.is_some())
        || plan.events.iter().any(|event| changes_rate(&event.action))
}
