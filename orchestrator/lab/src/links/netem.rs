//! The `netem` engine: the kernel's own qdisc, in two stages.
//!
//! ```text
//! node a: eth1 ══ p0 ── q0 ─ netem: rate and queue ══ q1 ── p1 ─ netem: the line ══ eth1 :node b
//! ```
//!
//! Both are in the hub. A qdisc on `eth1` would come before segmentation, and draw once for a whole GSO
//! buffer. It would also tell the sender's sockets of every drop from a full queue.
//!
//! netem's one limit counts packets that are being delayed along with those that wait for the rate. With a
//! stage for each, the line can be as long as it needs to be and the queue is still exactly `queue`. The
//! stages need a device each, because some kernels refuse a netem that duplicates in one tree with another.
//! A link gets `q0` and `q1` when it first has a rate.

use std::time::Duration;

use meshbed_medium::{burst_transitions, queue_limit};
use meshbed_model::Impairment;
use meshbed_model::units::Probability;
use meshbed_wireless::genl::encode as attributes;
use rtnetlink::Handle;
use rtnetlink::packet_core::{DefaultNla, NLA_F_NESTED, NLM_F_CREATE, NLM_F_ECHO, NLM_F_REPLACE};
use rtnetlink::packet_route::RouteNetlinkMessage;
use rtnetlink::packet_route::tc::{TcAttribute, TcHandle, TcMessage};

use super::hub::{Device, Port};
use super::request::ask;

/// netem silently takes any more for this much.
pub(crate) const MAX_JITTER: Duration = Duration::from_nanos(i32::MAX as u64);
/// Bounds the memory that a flood into a line without a rate can take.
const MIN_LIMIT: u32 = 500_000;
/// An Ethernet header and an IPv4 one.
const SMALLEST_FRAME: f64 = 34.0;
/// In bytes per second. netem keeps packets in order only if it has a rate, and this one takes no time.
const ORDERING_RATE: u64 = 125_000_000_000_000;

// From linux/pkt_sched.h.
const NETEM_REORDER: u16 = 3;
const NETEM_CORRUPT: u16 = 4;
const NETEM_LOSS: u16 = 5;
const NETEM_RATE: u16 = 6;
const NETEM_RATE64: u16 = 8;
const NETEM_LATENCY64: u16 = 10;
const NETEM_JITTER64: u16 = 11;
const NETEM_LOSS_GE: u16 = 2;

/// All that one netem qdisc is told.
pub(super) struct Stage {
    settings: Impairment,
    limit: u32,
    bytes_per_second: u64,
}

impl Stage {
    /// Everything but the rate. After a change, new packets must not overtake those that are on their way.
    pub(super) fn line(settings: Impairment, is_change: bool) -> Self {
        let bits = settings.rate.map_or(0.0, |rate| rate.0 as f64)
            * (settings.delay + settings.jitter).as_secs_f64();
        let limit = ((bits / 8.0 / SMALLEST_FRAME) as u32).saturating_add(MIN_LIMIT);
        let ordered = is_change || !settings.jitter.is_zero();
        Self { settings, limit, bytes_per_second: if ordered { ORDERING_RATE } else { 0 } }
    }

    pub(super) fn queue(settings: &Impairment) -> Self {
        // The packet that is being sent counts too.
        let limit = queue_limit(settings).map_or(MIN_LIMIT, |queue| queue + 1);
        let bytes_per_second = settings.rate.map_or(ORDERING_RATE, |rate| rate.0.div_ceil(8));
        Self { settings: Impairment::default(), limit, bytes_per_second }
    }

    /// Loses every packet that comes, unless the link is `open`.
    pub(super) fn cut_unless(mut self, open: bool) -> Self {
        if !open {
            self.settings.loss = Probability::new(1.0);
        }
        self
    }

    /// netem keeps the old value of whatever a change leaves out, so nothing is.
    fn options(&self) -> Vec<u8> {
        let Impairment { delay, jitter, loss, duplicate, corrupt, reorder, .. } = self.settings;
        let chance = |share: f64| (share * f64::from(u32::MAX)).round() as u32;
        let words = |words: &[u32]| words.iter().flat_map(|word| word.to_ne_bytes()).collect::<Vec<_>>();
        let bursts = burst_transitions(&self.settings);
        let independent = if bursts.is_some() { 0 } else { chance(loss.get()) };
        let gap = u32::from(reorder.get() > 0.0);
        let mut options = words(&[0, self.limit, independent, gap, chance(duplicate.get()), 0]);
        options.extend(attributes(&[
            (NETEM_REORDER, &words(&[chance(reorder.get()), 0])),
            (NETEM_CORRUPT, &words(&[chance(corrupt.get()), 0])),
            (NETEM_RATE, &words(&[self.bytes_per_second.min(u32::MAX.into()) as u32, 0, 0, 0])),
            (NETEM_RATE64, &self.bytes_per_second.to_ne_bytes()),
            (NETEM_LATENCY64, &(delay.as_nanos() as i64).to_ne_bytes()),
            (NETEM_JITTER64, &(jitter.as_nanos() as i64).to_ne_bytes()),
        ]));
        if let Some([start, go_on]) = bursts {
            // No packet gets through in the bad state, and none is lost in the good one.
            let model = attributes(&[(NETEM_LOSS_GE, &words(&[chance(start), chance(1.0 - go_on), 0, 0]))]);
            options.extend(attributes(&[(NETEM_LOSS | NLA_F_NESTED, &model)]));
        }
        options
    }

    /// Makes it an interface's root qdisc, or changes the one that is there without losing its packets.
    pub(super) async fn apply(&self, handle: &Handle, index: u32) -> Result<(), rtnetlink::Error> {
        let mut qdisc = root_qdisc(index);
        let options = TcAttribute::Other(DefaultNla::new(libc::TCA_OPTIONS, self.options()));
        qdisc.attributes = vec![TcAttribute::Kind("netem".into()), options];
        let request = RouteNetlinkMessage::NewQueueDiscipline(qdisc);
        ask(handle, request, NLM_F_CREATE | NLM_F_REPLACE).await.map(drop)
    }
}

fn root_qdisc(index: u32) -> TcMessage {
    let mut qdisc = TcMessage::with_index(index.cast_signed());
    // The handle tells ours from any that a user puts there.
    (qdisc.header.parent, qdisc.header.handle) = (TcHandle::ROOT, TcHandle { major: 0x6d62, minor: 0 });
    qdisc
}

/// The packets that our qdisc on an interface has dropped, if it is there. The count wraps.
async fn drops(handle: &Handle, index: u32) -> Option<u32> {
    // Not a dump, of which a socket has only one at a time.
    let answer = ask(handle, RouteNetlinkMessage::GetQueueDiscipline(root_qdisc(index)), NLM_F_ECHO).await;
    let Ok(Some(RouteNetlinkMessage::NewQueueDiscipline(qdisc))) = answer else { return None };
    qdisc.attributes.iter().find_map(|attribute| match attribute {
        TcAttribute::Stats(stats) => Some(stats.drops),
        _ => None,
    })
}

/// One direction of a wire.
pub(super) struct Lane {
    pub hub: Handle,
    pub from: Port,
    pub has_queue: bool,
}

impl Lane {
    /// Those of the queue, and those of the line.
    pub(super) async fn drops(&self) -> [u32; 2] {
        let queue =
            if self.has_queue { drops(&self.hub, Device::Queue(self.from).index()).await } else { None };
        [queue, drops(&self.hub, self.from.peer().index()).await].map(Option::unwrap_or_default)
    }
}
