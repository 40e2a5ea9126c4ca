//! Putting TCP segments back in order at their destination, after paths of unequal delay.
//!
//! TCP takes a gap for a loss and slows down. So a segment that comes early waits, for a bounded time,
//! for those before it.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use fnv::FnvHashMap;

use super::queues::PACKET_OVERHEAD;
use crate::data::{TCP, field};
use crate::{Datagram, FlowId};

const MAX_CONNECTIONS: usize = 4096;
/// Past this many bytes, segments stop waiting, the oldest first.
const MAX_HELD: usize = 4_000_000;
const IDLE: Duration = Duration::from_secs(10);
const FIN: u8 = 1;
const SYN: u8 = 2;
const RST: u8 = 4;

#[derive(Debug)]
struct Segment {
    start: u32,
    end: u32,
    deadline: Duration,
    datagram: Datagram,
}

#[derive(Debug)]
struct Connection {
    /// The sequence number after all that was let through.
    next: u32,
    /// In order of sequence number.
    held: VecDeque<Segment>,
    active: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Resequencer {
    connections: FnvHashMap<FlowId, Connection>,
    /// When each held segment must leave, with its flow and sequence number.
    deadlines: BTreeSet<(Duration, FlowId, u32)>,
    held_bytes: usize,
    ready: VecDeque<Datagram>,
}

fn is_after(this: u32, that: u32) -> bool {
    this.wrapping_sub(that).cast_signed() > 0
}

/// The sequence numbers that a segment spans, and its flags.
fn span(datagram: &Datagram) -> Option<(u32, u32, u8)> {
    let tcp = datagram.transport().filter(|_| datagram.flow.protocol == Some(TCP))?;
    let (start, [offset, flags]) = (u32::from_be_bytes(field(tcp, 4)?), field(tcp, 12)?);
    let length =
        tcp.len().checked_sub(4 * usize::from(offset >> 4))? as u32 + (flags & (SYN | FIN)).count_ones();
    Some((start, start.wrapping_add(length), flags))
}

impl Resequencer {
    pub(super) fn push(&mut self, now: Duration, datagram: Datagram, patience: Duration) {
        let (flow, span) =
            (datagram.flow, span(&datagram).filter(|(start, end, flags)| start != end && flags & RST == 0));
        let has_room = self.connections.len() < MAX_CONNECTIONS || self.connections.contains_key(&flow);
        let Some((start, end, flags)) = span.filter(|_| has_room) else {
            return self.ready.push_back(datagram);
        };
        let connection = self.connections.entry(flow).or_insert(Connection {
            next: start,
            held: VecDeque::new(),
            active: now,
        });
        connection.active = now;
        if flags & SYN != 0 {
            connection.next = start;
        }
        if connection.held.is_empty() && start == connection.next {
            connection.next = end;
            return self.ready.push_back(datagram);
        }
        let ahead = |number: u32| number.wrapping_sub(connection.next).cast_signed();
        match connection.held.binary_search_by_key(&ahead(start), |segment| ahead(segment.start)) {
            Err(place) => {
                self.held_bytes += datagram.length + PACKET_OVERHEAD;
                self.deadlines.insert((now + patience, flow, start));
                connection.held.insert(place, Segment { start, end, deadline: now + patience, datagram });
                self.release(flow, 0);
            }
            Ok(_) => self.ready.push_back(datagram),
        }
    }

    /// Lets through the first `count` segments, and those that follow them without a gap.
    fn release(&mut self, flow: FlowId, mut count: usize) {
        let Some(connection) = self.connections.get_mut(&flow) else { return };
        while connection
            .held
            .front()
            .is_some_and(|first| count > 0 || !is_after(first.start, connection.next))
        {
            let Some(Segment { start, end, deadline, datagram }) = connection.held.pop_front() else { break };
            count = count.saturating_sub(1);
            connection.next = if is_after(end, connection.next) { end } else { connection.next };
            self.deadlines.remove(&(deadline, flow, start));
            self.held_bytes -= datagram.length + PACKET_OVERHEAD;
            self.ready.push_back(datagram);
        }
    }

    pub(super) fn pop(&mut self, now: Duration) -> Option<Datagram> {
        while self.ready.is_empty()
            && self.deadline().is_some_and(|at| at <= now || self.held_bytes > MAX_HELD)
        {
            let (_, flow, start) = self.deadlines.pop_first()?;
            let held = self.connections.get(&flow).map(|connection| &connection.held);
            let place = held.and_then(|held| held.iter().position(|segment| segment.start == start));
            self.release(flow, place.map_or(0, |place| place + 1));
        }
        self.ready.pop_front()
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.deadlines.first().map(|&(at, ..)| at)
    }

    pub(super) fn forget_idle(&mut self, now: Duration) {
        self.connections.retain(|_, connection| {
            connection.held.shrink_to(2 * connection.held.len() + 4);
            !connection.held.is_empty() || now < connection.active + IDLE
        });
    }
}
