//! Trading many TCP segments for one large packet with a virtio-net header, and back.
//!
//! The kernel's work is by the packet, so it gets large ones. The queues get those that go on the wire.

pub(super) const HEADER: usize = 10;

const NEEDS_CSUM: u8 = 1;
const GSO_TCPV4: u8 = 1;
const GSO_TCPV6: u8 = 4;
/// What any interface takes for segmenting, with room for a link header.
const MAX_LENGTH: usize = 65_000;

// Offsets in a TCP header, and its flags.
const SEQUENCE: usize = 4;
const FLAGS: usize = 13;
const CHECKSUM: usize = 16;
const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const ACK: u8 = 0x10;

fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

fn set_word(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

/// The one's complement sum of `bytes` and some `more` words (RFC 1071).
fn sum(bytes: &[u8], more: &[u16]) -> u16 {
    let (chunks, rest) = bytes.as_chunks();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    let mut total = u128::from(u64::from_ne_bytes(last));
    for &chunk in chunks {
        total += u128::from(u64::from_ne_bytes(chunk));
    }
    total += more.iter().map(|word| u128::from(word.to_be())).sum::<u128>();
    while total > 0xffff {
        total = (total >> 16) + (total & 0xffff);
    }
    u16::from_be(total as u16)
}

fn is_ipv4(packet: &[u8]) -> bool {
    packet[0] >> 4 == 4
}

/// Where the payload starts, after a TCP header at `tcp`.
fn payload_at(packet: &[u8], tcp: usize) -> Option<usize> {
    Some(tcp + 4 * usize::from(packet.get(tcp + 12)? >> 4)).filter(|&at| tcp + 20 <= at && at < packet.len())
}

/// Makes the IP header, which ends by `tcp`, agree with a packet of this `length`.
fn set_length(packet: &mut [u8], tcp: usize, length: usize) {
    if is_ipv4(packet) {
        set_word(packet, 2, length as u16);
        set_word(packet, 10, 0);
        set_word(packet, 10, !sum(&packet[..tcp], &[]));
    } else {
        set_word(packet, 4, (length - 40) as u16);
    }
}

/// Turns a copy of the first segment's headers into those of the `nth`, but for length and checksums.
fn advance(headers: &mut [u8], tcp: usize, nth: usize, offset: usize) {
    if is_ipv4(headers) {
        set_word(headers, 4, word(headers, 4).wrapping_add(nth as u16));
    }
    if let Some(sequence) = headers[tcp + SEQUENCE..].first_chunk_mut() {
        *sequence = u32::from_be_bytes(*sequence).wrapping_add(offset as u32).to_be_bytes();
    }
}

/// Finishes a checksum whose field holds the sum of the pseudo-header. To UDP, zero would mean none.
fn complete(packet: &mut [u8], start: usize, field: usize) {
    let checksum = !sum(&packet[start..], &[]);
    set_word(packet, start + field, if checksum == 0 && field != CHECKSUM { 0xffff } else { checksum });
}

/// Hands over the packets that a header and what follows it stand for, or `None` if they do not fit together.
pub(super) fn split(frame: &[u8], mut take: impl FnMut(Vec<u8>)) -> Option<()> {
    let (header, packet) = frame.split_first_chunk::<HEADER>()?;
    let [size, start, field] =
        [4, 6, 8].map(|at| usize::from(u16::from_ne_bytes([header[at], header[at + 1]])));
    if header[1] == 0 {
        let mut packet = packet.to_vec();
        if header[0] & NEEDS_CSUM != 0 {
            packet.get(start + field + 1)?;
            complete(&mut packet, start, field);
        }
        take(packet);
        return Some(());
    }
    let (tcp, at) = (start, payload_at(packet, start)?);
    let is_sound = matches!(header[1], GSO_TCPV4 | GSO_TCPV6) && tcp >= if is_ipv4(packet) { 20 } else { 40 };
    let ((headers, payload), size) = (packet.split_at(at), Some(size).filter(|&size| is_sound && size > 0)?);
    let without_length = [word(packet, tcp + CHECKSUM), !((packet.len() - tcp) as u16)];
    let pseudo_header = sum(&[], &without_length);
    for (nth, part) in payload.chunks(size).enumerate() {
        let (mut segment, length) = ([headers, part].concat(), at + part.len());
        advance(&mut segment, tcp, nth, nth * size);
        set_length(&mut segment, tcp, length);
        if (nth + 1) * size < payload.len() {
            segment[tcp + FLAGS] &= !(FIN | PSH);
        }
        set_word(&mut segment, tcp + CHECKSUM, sum(&[], &[pseudo_header, (length - tcp) as u16]));
        complete(&mut segment, tcp, CHECKSUM);
        take(segment);
    }
    Some(())
}

/// The sum of the pseudo-header of a TCP segment that starts at `tcp`.
fn pseudo_header(packet: &[u8], tcp: usize) -> u16 {
    sum(&packet[if is_ipv4(packet) { 12 } else { 8 }..tcp], &[6, (packet.len() - tcp) as u16])
}

/// A merged packet gets new checksums, which must not hide damage.
fn is_intact(packet: &[u8], tcp: usize) -> bool {
    sum(&packet[tcp..], &[pseudo_header(packet, tcp)]) == 0xffff
}

/// One packet, or TCP segments that the kernel would make again from their merger, octet for octet.
pub(super) struct GsoPacket {
    packet: Vec<u8>,
    count: usize,
    /// Where its TCP header and its payload start, and how long that is in the first segment.
    layout: Option<[usize; 3]>,
}

impl GsoPacket {
    pub(super) fn new(packet: Vec<u8>) -> Self {
        let tcp = match packet[..] {
            [0x45, _, _, _, _, _, 0 | 0x40, 0, _, 6, ..] => Some(20),
            [0x60..=0x6f, _, _, _, _, _, 6, ..] => Some(40),
            _ => None,
        };
        let layout = tcp.and_then(|tcp| payload_at(&packet, tcp).map(|at| [tcp, at, packet.len() - at]));
        Self { packet, count: 1, layout }
    }

    pub(super) fn is_ipv4(&self) -> bool {
        is_ipv4(&self.packet)
    }

    /// Adds `next` if it is the segment that follows, and returns whether it was.
    pub(super) fn extend(&mut self, next: &[u8]) -> bool {
        let (Some([tcp, at, size]), packet) = (self.layout, &mut self.packet) else { return false };
        let is_open = packet[tcp + FLAGS] == ACK && packet.len() == at + self.count * size;
        if !is_open || !(at + 1..=at + size).contains(&next.len()) || packet.len() + size > MAX_LENGTH {
            return false;
        }
        let expected = &mut [0; 100][..at];
        expected.copy_from_slice(&packet[..at]);
        advance(expected, tcp, self.count, self.count * size);
        set_length(expected, tcp, next.len());
        expected[tcp + FLAGS] |= next[tcp + FLAGS] & PSH;
        set_word(expected, tcp + CHECKSUM, word(next, tcp + CHECKSUM));
        let follows =
            *expected == next[..at] && is_intact(next, tcp) && (self.count > 1 || is_intact(packet, tcp));
        if follows {
            packet[tcp + FLAGS] = next[tcp + FLAGS];
            packet.reserve_exact(MAX_LENGTH - packet.len());
            packet.extend_from_slice(&next[at..]);
            self.count += 1;
        }
        follows
    }

    /// The virtio-net header and the packet, between which go `link_header` octets.
    pub(super) fn finish(self, link_header: usize) -> ([u8; HEADER], Vec<u8>) {
        let (mut header, mut packet) = ([0; HEADER], self.packet);
        if let Some([tcp, at, size]) = self.layout.filter(|_| self.count > 1) {
            let (length, pseudo_header) = (packet.len(), pseudo_header(&packet, tcp));
            set_length(&mut packet, tcp, length);
            set_word(&mut packet, tcp + CHECKSUM, pseudo_header);
            header[..2].copy_from_slice(&[NEEDS_CSUM, if is_ipv4(&packet) { GSO_TCPV4 } else { GSO_TCPV6 }]);
            let words = [link_header + at, size, link_header + tcp, CHECKSUM];
            header[2..].copy_from_slice(words.map(|word| (word as u16).to_ne_bytes()).as_flattened());
        }
        (header, packet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// RFC 1071, word by word.
    fn checksum(bytes: &[u8]) -> [u8; 2] {
        let words =
            bytes.chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(*word.get(1).unwrap_or(&0)));
        (((0xffff - words.sum::<u32>() % 0xffff) % 0xffff) as u16).to_be_bytes()
    }

    /// A segment of a stream of 1000-octet ones, whose sequence number and identification soon wrap.
    fn segment(ipv4: bool, nth: u16, size: usize, flags: u8) -> Vec<u8> {
        let sequence = (u32::MAX - 1500).wrapping_add(1000 * u32::from(nth)).to_be_bytes();
        let rest = [0, 0, 0, 9, 0x60, flags, 1, 0, 0, 0, 0, 0, 1, 1, 1, 1];
        let mut tcp = [&[0, 80, 4, 0][..], &sequence, &rest].concat();
        tcp.extend((0..size).map(|at| (at * 7 + usize::from(nth)) as u8));
        let addresses: Vec<u8> = (1..=if ipv4 { 8 } else { 32 }).collect();
        let length = (tcp.len() as u16).to_be_bytes();
        let sum = checksum(&[&addresses[..], &[0, 6], &length, &tcp].concat());
        tcp[16..18].copy_from_slice(&sum);
        if !ipv4 {
            return [&[0x60, 0, 0, 0][..], &length, &[6, 64], &addresses, &tcp].concat();
        }
        let [length, id] = [20 + tcp.len() as u16, nth.wrapping_sub(2)].map(u16::to_be_bytes);
        let mut ip = [&[0x45, 0][..], &length, &id, &[0x40, 0, 64, 6, 0, 0], &addresses].concat();
        let sum = checksum(&ip);
        ip[10..12].copy_from_slice(&sum);
        [ip, tcp].concat()
    }

    fn parts(frame: &[u8]) -> Vec<Vec<u8>> {
        let mut parts = Vec::new();
        split(frame, |part| parts.push(part));
        parts
    }

    fn frame(run: GsoPacket) -> Vec<u8> {
        let (header, packet) = run.finish(0);
        [&header[..], &packet].concat()
    }

    #[test]
    fn segments_that_were_merged_split_into_the_same_octets() {
        for ipv4 in [true, false] {
            let mut segments: Vec<_> = (0..4).map(|nth| segment(ipv4, nth, 1000, ACK)).collect();
            segments.push(segment(ipv4, 4, 333, ACK | PSH));
            let mut run = GsoPacket::new(segments[0].clone());
            assert!(segments[1..].iter().all(|next| run.extend(next)));
            assert_eq!(parts(&frame(run)), segments);
            assert_eq!(parts(&frame(GsoPacket::new(segments[0].clone()))), segments[..1]);
        }
    }

    #[test]
    fn a_gap_a_flag_or_any_damage_ends_a_run() {
        for ipv4 in [true, false] {
            let [first, next] = [0, 1].map(|nth| segment(ipv4, nth, 1000, ACK));
            let merges = |first: &[u8], next: &[u8]| GsoPacket::new(first.to_vec()).extend(next);
            let others = [(2, 1000, ACK), (1, 1001, ACK), (1, 0, ACK), (1, 1000, ACK | FIN)];
            assert!(
                others.iter().all(|&(nth, size, flags)| !merges(&first, &segment(ipv4, nth, size, flags)))
            );
            for at in 0..next.len() {
                let [mut bad_first, mut bad_next] = [first.clone(), next.clone()];
                (bad_first[at], bad_next[at]) = (first[at] ^ 4, next[at] ^ 4);
                // The kernel has checked the IP header's own length and checksum.
                let is_checked = if ipv4 { matches!(at, 2 | 3 | 10 | 11) } else { matches!(at, 4 | 5) };
                assert!(!merges(&first, &bad_next) && (is_checked || !merges(&bad_first, &next)), "{at}");
            }
            let mut run = GsoPacket::new(first);
            assert_eq!((1..100).take_while(|&nth| run.extend(&segment(ipv4, nth, 1000, ACK))).count(), 63);
        }
    }

    #[test]
    fn a_checksum_that_was_left_to_us_is_finished_and_no_header_makes_a_panic() {
        let whole = segment(true, 0, 101, ACK);
        let mut partial = whole.clone();
        set_word(&mut partial, 20 + CHECKSUM, pseudo_header(&whole, 20));
        let frame = |kind, size: u16, start: u16| {
            [&[NEEDS_CSUM, kind][..], [0, size, start, 16].map(u16::to_ne_bytes).as_flattened(), &partial]
                .concat()
        };
        assert_eq!(parts(&frame(0, 0, 20)), [whole]);
        for (kind, size, start) in (0..200).flat_map(|start| [(0, 0, start), (1, 0, start), (4, 9, start)]) {
            assert!(parts(&frame(kind, size, start)).len() <= 12);
        }
    }
}
