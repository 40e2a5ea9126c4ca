use std::collections::BTreeSet;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::testing::{capture, corpus, datagrams, hex, seconds, seeded, tshark};

pub(crate) const OLSRD2: &[u8] = include_bytes!("../../fixtures/olsrd2-grid3.pcap");

/// Every field of a packet, by tshark's name for it, as we read them.
fn our_fields(bytes: &[u8]) -> Vec<String> {
    let mut fields = Vec::new();
    let show = |address: &Address| match address.net() {
        Some(net) => net.addr().to_string(),
        None => address.bytes().iter().map(|octet| format!("{octet:02x}")).collect::<Vec<_>>().join(":"),
    };
    let tlvs = |fields: &mut Vec<String>, tlvs: &[Tlv<'_>], indexed: bool| {
        for tlv in tlvs {
            fields.push(format!("type {}", tlv.kind.0));
            fields.extend((tlv.kind.1 != 0).then(|| format!("typeext {}", tlv.kind.1)));
            let indices =
                [format!("indexstart {}", tlv.indices.start()), format!("indexend {}", tlv.indices.end())];
            fields.extend(indices.into_iter().filter(|_| indexed));
            fields.extend((!tlv.value.is_empty()).then(|| format!("value {:?}", tlv.value)));
        }
    };
    let packet = Packet::parse(bytes).unwrap();
    fields.extend(packet.seqno.map(|seqno| format!("seqnr {seqno}")));
    tlvs(&mut fields, &packet.tlvs, false);
    for message in packet.messages {
        let (header, body) = (message.header, message.body().unwrap());
        fields.extend([format!("type {}", header.kind), format!("addrsize {}", header.address_length)]);
        fields.extend(header.originator.map(|address| format!("origaddr {}", show(&address))));
        fields.extend(header.hop_limit.map(|limit| format!("hoplimit {limit}")));
        fields.extend(header.hop_count.map(|count| format!("hopcount {count}")));
        fields.extend(header.seqno.map(|seqno| format!("seqnum {seqno}")));
        tlvs(&mut fields, &body.tlvs, false);
        for block in body.blocks {
            fields.extend(
                block.addresses.iter().map(|address| format!("address {}/{}", show(address), address.prefix)),
            );
            tlvs(&mut fields, &block.tlvs, true);
        }
    }
    fields
}

/// The same for each packet of a capture, as tshark reads them.
fn tsharks_fields(capture: &[u8]) -> Vec<Vec<String>> {
    let pdml = tshark(capture, &["-T", "pdml", "-J", "packetbb"]);
    let field = |node: roxmltree::Node<'_, '_>| {
        let (name, show) = (node.attribute("name")?.strip_prefix("packetbb.")?, node.attribute("show")?);
        Some(match name {
            "msg.type" | "pkttlv.type" | "msgtlv.type" | "addrtlv.type" => format!("type {show}"),
            "tlv.typeext" if show == "0" => return None,
            "tlv.value" => format!("value {:?}", hex(node.attribute("value")?)),
            "seqnr" | "msg.addrsize" | "msg.hoplimit" | "msg.hopcount" | "msg.seqnum" | "tlv.typeext"
            | "tlv.indexstart" | "tlv.indexend" => format!("{} {show}", name.rsplit('.').next()?),
            _ if name.starts_with("msg.origaddr") => format!("origaddr {show}"),
            "msg.addr.value4" | "msg.addr.value6" | "msg.addr.valuemac" | "msg.addr.valuecustom" => {
                format!("address {show}/{}", node.attribute("showname")?.rsplit_once('/')?.1)
            }
            _ => return None,
        })
    };
    let document = roxmltree::Document::parse(&pdml).unwrap();
    let packets = document.descendants().filter(|node| node.has_tag_name("packet"));
    packets.map(|packet| packet.descendants().filter_map(field).collect()).collect()
}

/// Returns how many packets there were.
fn assert_read_as_by_tshark(capture: &[u8]) -> usize {
    let (ours, theirs) = (datagrams(capture), tsharks_fields(capture));
    assert_eq!(ours.len(), theirs.len());
    for (number, ((_, payload), theirs)) in ours.iter().zip(theirs).enumerate() {
        let fields = our_fields(payload);
        let difference = fields.iter().zip(&theirs).find(|(ours, theirs)| ours != theirs);
        assert_eq!((difference, fields.len()), (None, theirs.len()), "packet {}", number + 1);
    }
    ours.len()
}

/// tshark reads what we meant from each packet, and complains about none.
pub(crate) fn assert_well_formed<'a>(packets: impl IntoIterator<Item = &'a [u8]>) {
    let capture = capture(TRANSPORT.port, packets);
    assert!(assert_read_as_by_tshark(&capture) > 0);
    assert_eq!(tshark(&capture, &["-Y", "_ws.malformed || _ws.expert || packetbb.error || !packetbb"]), "");
}

#[test]
fn the_interop_packets_of_2010_read_as_tshark_reads_them() {
    if let Some(path) = corpus::file("packets", "rfc5444-interop2010.pcap") {
        assert_eq!(assert_read_as_by_tshark(&std::fs::read(path).unwrap()), 37);
    }
}

#[test]
fn the_packets_of_olsrd2_read_as_tshark_reads_them() {
    assert!(assert_read_as_by_tshark(OLSRD2) > 50);
}

#[test]
fn a_bad_header_or_size_rejects_the_packet() {
    for bytes in
        ["", "10", "0800", "04 0002 01", "04 0003 014000", "00 0003", "00 00030003", "00 00830006 0000"]
    {
        assert!(Packet::parse(&hex(bytes)).is_err(), "{bytes}");
    }
    assert!(Packet::parse(&hex("03")).is_ok(), "reserved flags are ignored");
}

#[test]
fn a_bad_body_rejects_its_message_alone() {
    let blocks = [
        "0000 0000",
        "0160 01 01 0a0000 0000",
        "0118 0a000001 20 0000",
        "01c0 03 0a0000 02 0001 0000",
        "0110 0a000001 21 0000",
        "0100 0a000001 0003 014001",
        "0100 0a000001 0004 01600000",
        "0100 0a000001 0002 0108",
        "0280 03 0a0000 0102 0004 01200100",
        "0280 03 0a0000 0102 0006 011403 000000",
    ];
    for block in blocks {
        let bytes = hex(&format!("00 0103 {:04x} 0000 {block} 0203 0006 0000", 6 + hex(block).len()));
        let sound: Vec<_> =
            Packet::parse(&bytes).unwrap().messages.iter().map(|m| m.body().is_ok()).collect();
        assert_eq!(sound, [false, true], "{block}");
    }
}

#[test]
fn addresses_compress_by_head_tail_and_prefix_length() {
    let block = |nets: &[&str]| {
        let entry =
            |net: &&str| Entry { address: net.parse::<IpNet>().unwrap().into(), attributes: Vec::new() };
        let entries: Vec<_> = nets.iter().map(entry).collect();
        Writer::new(Header::new(9, [0; 4].into())).addresses(&entries).finish().split_off(10)
    };
    assert_eq!(block(&["10.1.2.3/32", "10.1.2.4/32"]), hex("02 80 03 0a0102 03 04 0000"));
    assert_eq!(block(&["10.1.2.3/32", "11.4.2.3/32"]), hex("02 40 02 0203 0a01 0b04 0000"));
    assert_eq!(block(&["10.1.0.0/16", "11.2.0.0/16"]), hex("02 30 02 0a01 0b02 10 0000"));
    assert_eq!(block(&["10.1.0.0/16", "11.0.0.0/8"]), hex("02 28 02 0a01 0b00 10 08 0000"));
}

#[test]
fn forwarding_changes_only_the_hop_fields() {
    let forwarded = |hops: &str| {
        let bytes = hex(&format!("01f3 000e 0a000001 {hops} 1234 0000"));
        let message = Message::parse(&bytes).unwrap();
        let mut copy = Vec::new();
        message.next_hops().map(|hops| message.copy_with_hops(hops, &mut copy)).map(|_| copy)
    };
    assert_eq!(forwarded("0200"), Some(hex("01f3 000e 0a000001 0101 1234 0000")));
    assert_eq!([forwarded("0100"), forwarded("09ff")], [None, None]);
}

#[test]
fn packets_fill_up_and_count_across_the_wrap() {
    let (messages, mut seqno) = ([&[1; 6][..], &[2; 4], &[3; 11], &[4; 1]], u16::MAX);
    let packets = pack(&messages, 10, &mut seqno);
    assert_eq!(
        packets,
        ["08ffff 010101010101 02020202", "080000 0303030303030303030303", "080001 04"].map(hex)
    );
}

#[test]
fn times_round_up_and_can_depend_on_distance() {
    assert_eq!([2.0, 6.0, 15.0, 20.0].map(|time| time::encode(seconds(time))), [0x58, 0x64, 0x6f, 0x72]);
    for code in 0..u8::MAX {
        let time = time::decode(code);
        assert_eq!([time, time + Duration::from_nanos(1)].map(time::encode), [code, code + 1]);
    }
    let validity = |hop_count| {
        let header = Header { hop_count, ..Header::new(1, [0; 4].into()) };
        let bytes = Writer::new(header).tlv(time::VALIDITY_TIME, &[0x58, 2, 0x64, 4, 0x72]).finish();
        time::validity(&header, &Message::parse(&bytes).unwrap().body().unwrap()).unwrap().as_secs()
    };
    assert_eq!([Some(1), Some(2), Some(4), None].map(validity), [2, 6, 20, 20]);
}

/// Addresses that often share a head or a tail, with attributes that are often equal.
fn entries() -> impl Strategy<Value = Vec<Entry>> {
    let octet = || prop_oneof![4 => Just(0), 2 => Just(1), 1 => any::<u8>()];
    let attribute = (200u8..203, 0u8..2, vec(octet(), 0..3));
    let attribute =
        attribute.prop_map(|(kind, extension, value)| Attribute::new(Type(kind, extension), &value));
    (prop_oneof![Just(4u8), Just(16)], prop_oneof![9 => 1..12usize, 1 => 250..270usize]).prop_flat_map(
        move |(length, most)| {
            let prefix = prop_oneof![3 => Just(8 * length), 1 => 0..=8 * length];
            let address = (vec(octet(), usize::from(length)), prefix)
                .prop_map(|(bytes, prefix)| Address { prefix, ..Address::new(&bytes) });
            let entries = vec((address, vec(attribute.clone(), 1..4)), most);
            entries.prop_map(|all| {
                all.into_iter().map(|(address, attributes)| Entry { address, attributes }).collect()
            })
        },
    )
}

fn message_of(entries: &[Entry]) -> Vec<u8> {
    Writer::new(Header::new(9, entries[0].address.net().unwrap().addr())).addresses(entries).finish()
}

fn read_all(bytes: &[u8]) -> usize {
    let messages = Packet::parse(bytes).map(|packet| packet.messages).unwrap_or_default();
    let bodies = messages
        .iter()
        .inspect(|message| _ = message.copy_with_hops([1, 1], &mut Vec::new()))
        .filter_map(|message| message.body().ok());
    bodies.map(|body| body.attributes().count()).sum()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn attributes_survive_writing(entries in entries()) {
        let bytes = message_of(&entries);
        let body = Message::parse(&bytes).unwrap().body().unwrap();
        let read: BTreeSet<_> = body.attributes().map(|(net, kind, value)| (net.into(), Attribute::new(kind, value))).collect();
        let written = entries.iter().flat_map(|entry| entry.attributes.iter().map(|&attribute| (entry.address, attribute)));
        prop_assert_eq!(read, written.collect::<BTreeSet<(Address, _)>>());
    }

    #[test]
    fn any_bytes_are_read_without_panic(bytes in vec(prop_oneof![0u8..20, any::<u8>()], 0..120)) {
        let message = [&[0, 1, 3, 0, 6 + bytes.len() as u8, 0, 0][..], &bytes].concat();
        prop_assert!(read_all(&bytes) + read_all(&message) <= 255 * bytes.len());
    }
}
