//! TLVs to bytes, as compactly as the parser state allows.

use super::*;

const HEADER: usize = 4;

/// One packet being filled.
pub(in crate::babel) struct Encoder {
    bytes: Vec<u8>,
    limit: usize,
    state: ParserState,
}

impl Encoder {
    /// A packet that will be sent from `source` and hold at most `limit` octets.
    pub(in crate::babel) fn new(source: Ipv6Addr, limit: usize) -> Self {
        // Most packets are small, and the allocator is quickest with those.
        let mut bytes = Vec::with_capacity(256);
        bytes.extend([MAGIC, VERSION, 0, 0]);
        Self { bytes, limit, state: ParserState::new(source) }
    }

    /// Appends `tlv`, or returns false and changes nothing if it does not fit.
    #[must_use]
    pub(in crate::babel) fn push(&mut self, tlv: &Tlv) -> bool {
        let (length, state) = (self.bytes.len(), self.state);
        self.write(tlv);
        let fits = self.bytes.len() <= self.limit;
        if !fits {
            self.bytes.truncate(length);
            self.state = state;
        }
        fits
    }

    pub(in crate::babel) fn is_empty(&self) -> bool {
        self.bytes.len() == HEADER
    }

    /// The packet, unless it is empty.
    pub(in crate::babel) fn finish(mut self) -> Option<Vec<u8>> {
        let length = (self.bytes.len() - HEADER) as u16;
        self.bytes[2..HEADER].copy_from_slice(&length.to_be_bytes());
        (length > 0).then_some(self.bytes)
    }

    fn write(&mut self, tlv: &Tlv) {
        match *tlv {
            Tlv::AckRequest { opaque, interval } => {
                self.tlv(kind::ACK_REQUEST, |e| e.words([0, opaque, interval.0]));
            }
            Tlv::Ack { opaque } => self.tlv(kind::ACK, |e| e.words([opaque])),
            Tlv::Hello(hello) => self.tlv(kind::HELLO, |e| {
                e.words([if hello.unicast { FLAG_UNICAST } else { 0 }, hello.seqno.0, hello.interval.0]);
                e.timestamps(hello.timestamp.map(|sent| [sent]));
            }),
            Tlv::Ihu(ihu) => self.tlv(kind::IHU, |e| {
                let (ae, address) = ihu.address.map_or((ae::WILDCARD, Vec::new()), address);
                e.bytes.extend([ae, 0]);
                e.words([ihu.rxcost.0, ihu.interval.0]);
                e.bytes.extend(address);
                e.timestamps(ihu.echo.map(|echo| [echo.origin, echo.receive]));
            }),
            Tlv::Update(update) => self.update(update),
            Tlv::Retraction { prefix, interval } => {
                self.update_tlv(family(prefix), 0, prefix, [interval.0, 0, Metric::INFINITY.0]);
            }
            Tlv::RouteRequest { prefix } => self.tlv(kind::ROUTE_REQUEST, |e| {
                e.bytes.extend([family(prefix), prefix.map_or(0, |prefix| prefix.prefix_len())]);
                e.prefix(prefix, 0);
            }),
            Tlv::SeqnoRequest(request) => self.tlv(kind::SEQNO_REQUEST, |e| {
                e.bytes.extend([family(Some(request.prefix)), request.prefix.prefix_len()]);
                e.words([request.seqno.0]);
                e.bytes.extend([request.hop_count, 0]);
                e.bytes.extend(request.router_id.0.to_be_bytes());
                e.prefix(Some(request.prefix), 0);
            }),
        }
    }

    fn update(&mut self, update: Update) {
        let Update { prefix, router_id, next_hop, .. } = update;
        if self.state.next_hop_like(next_hop).replace(next_hop) != Some(next_hop) {
            let (ae, address) = address(next_hop);
            self.tlv(kind::NEXT_HOP, |e| e.bytes.extend([ae, 0].into_iter().chain(address)));
        }
        let mut flags = 0;
        if self.state.router_id.replace(router_id) != Some(router_id) {
            // Never for IPv4: a router that skips AE 4 would miss the change (RFC 8966 appendix D).
            if prefix.addr().is_ipv6() && RouterId::of_address(prefix.addr()) == Some(router_id) {
                flags = FLAG_ROUTER_ID;
            } else {
                self.tlv(kind::ROUTER_ID, |e| {
                    e.words([0]);
                    e.bytes.extend(router_id.0.to_be_bytes());
                });
            }
        }
        let via_v6 = prefix.addr().is_ipv4() && next_hop.is_ipv6();
        let ae = if via_v6 { ae::V4_VIA_V6 } else { family(Some(prefix)) };
        self.update_tlv(ae, flags, Some(prefix), [update.interval.0, update.seqno.0, update.metric.0]);
    }

    fn update_tlv(&mut self, ae: u8, mut flags: u8, prefix: Option<IpNet>, fields: [u16; 3]) {
        let (mut plen, mut omitted) = (0, 0);
        if let Some(prefix) = prefix {
            let new = octets(prefix.addr());
            plen = prefix.prefix_len();
            flags |= FLAG_PREFIX;
            if let Some(old) = self.state.default_prefix[usize::from(ae)].replace(new) {
                let shared = old.iter().zip(new).take_while(|&(old, new)| *old == new).count();
                omitted = (shared as u8).min(plen / 8);
            }
        }
        self.tlv(kind::UPDATE, |e| {
            e.bytes.extend([ae, flags, plen, omitted]);
            e.words(fields);
            e.prefix(prefix, omitted);
        });
    }

    /// Writes a TLV or a sub-TLV. None that we write comes near 255 octets.
    fn tlv(&mut self, kind: u8, body: impl FnOnce(&mut Self)) {
        self.bytes.extend([kind, 0]);
        let start = self.bytes.len();
        body(self);
        self.bytes[start - 1] = (self.bytes.len() - start) as u8;
    }

    fn words<const N: usize>(&mut self, words: [u16; N]) {
        self.bytes.extend(words.map(u16::to_be_bytes).as_flattened());
    }

    fn prefix(&mut self, prefix: Option<IpNet>, omitted: u8) {
        if let Some(prefix) = prefix {
            let length = prefix.prefix_len().div_ceil(8);
            self.bytes.extend(&octets(prefix.addr())[omitted.into()..length.into()]);
        }
    }

    fn timestamps<const N: usize>(&mut self, timestamps: Option<[Timestamp; N]>) {
        if let Some(timestamps) = timestamps {
            let words = timestamps.map(|timestamp| timestamp.0.to_be_bytes());
            self.tlv(SUB_TLV_TIMESTAMP, |e| e.bytes.extend(words.as_flattened()));
        }
    }
}

/// The encoding of a prefix that needs no next hop (RFC 9229 sections 2.1 and 2.3).
fn family(prefix: Option<IpNet>) -> u8 {
    match prefix {
        None => ae::WILDCARD,
        Some(IpNet::V4(_)) => ae::IPV4,
        Some(IpNet::V6(_)) => ae::IPV6,
    }
}

/// The shortest encoding of a neighbour's address.
fn address(address: IpAddr) -> (u8, Vec<u8>) {
    match address {
        IpAddr::V4(address) => (ae::IPV4, address.octets().into()),
        IpAddr::V6(address) => match address.octets().strip_prefix(&LINK_LOCAL_PREFIX) {
            Some(suffix) => (ae::LINK_LOCAL, suffix.into()),
            None => (ae::IPV6, address.octets().into()),
        },
    }
}
