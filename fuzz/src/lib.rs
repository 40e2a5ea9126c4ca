//! Fuzz targets for every packet parser and every file reader. `scripts/fuzz` runs them.
//!
//! A target panics on an input that shows a fault.

mod files;
mod packets;
mod seeds;

use self::files::Reader;
use self::packets::Protocol;

/// Something that takes input from outside.
pub trait Target: Sync {
    /// Tries one input, and says whether it was meant for this target.
    fn run(&self, input: &[u8]) -> bool;
    /// Inputs to start from.
    fn seeds(&self) -> Vec<Vec<u8>>;
}

/// Every target, by name.
pub const TARGETS: &[(&str, &dyn Target)] = &[
    (
        "babel",
        &Protocol {
            routings: &["babel", "{metric: etx, acknowledgements: true, unicast-hello-interval: 2s}"],
            captures: &["babeld", "bird"],
        },
    ),
    (
        "olsrv2",
        &Protocol {
            routings: &[
                "olsrv2",
                "{protocol: olsrv2, metric: dat-draft03, advertise: all}",
                "{protocol: olsrv2, key: secret}",
                "{protocol: olsrv2, key: secret, sign-packets: true}",
            ],
            captures: &["olsrd2", "rfc5444"],
        },
    ),
    (
        "backpressure",
        &Protocol {
            routings: &[
                "{protocol: olsrv2, backpressure: true, qr-interval: 2s}",
                "{protocol: olsrv2, backpressure: true, qr-interval: 2s, flow-identifier: full, resequence: 50ms}",
            ],
            captures: &["backpressure"],
        },
    ),
    (
        "hsls",
        &Protocol {
            routings: &[
                "{protocol: hsls, names: [gate]}",
                "{protocol: hsls, scope: global, transport: ipv4, metric: hop}",
            ],
            captures: &[],
        },
    ),
    (
        "etx",
        &Protocol {
            routings: &[
                "{protocol: hsls, beacon-carrier: ip}",
                "{protocol: hsls, beacon-carrier: ip, metric: cuwin, large-beacon: 200, packet-size: 1000}",
            ],
            captures: &[],
        },
    ),
    ("lab", &Reader::Lab),
    ("netjson", &Reader::Importer(&["\"NetworkGraph\""])),
    ("graphml", &Reader::Importer(&["<graphml"])),
    ("freifunk", &Reader::Importer(&["\"source_tq\"", "\"node_id\""])),
    ("olsrd", &Reader::Importer(&["\"lastHopIP\"", "Table: Topology"])),
    ("containerlab", &Reader::Importer(&["topology:"])),
    ("csv", &Reader::Importer(&["source,", "source;", "source\t", "from,"])),
    ("trace", &Reader::Trace),
];
