//! The files that seeds are made from.

use std::fs;
use std::path::{Path, PathBuf};

use pcap_file::DataLink;
use pcap_file::pcap::PcapReader;

/// The name and content of each file in these folders of the repository, and in these of `$MESHBED_CORPUS`.
pub(crate) fn files(ours: &[&str], theirs: &[&str]) -> Vec<(String, Vec<u8>)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let corpus = std::env::var_os("MESHBED_CORPUS").map(PathBuf::from);
    let theirs = theirs.iter().filter_map(|folder| Some(corpus.as_ref()?.join(folder)));
    let folders = ours.iter().map(|folder| root.join(folder)).chain(theirs);
    let entries = folders.flat_map(fs::read_dir).flatten().flatten();
    let read =
        |entry: fs::DirEntry| Some((entry.file_name().into_string().ok()?, fs::read(entry.path()).ok()?));
    let mut files: Vec<_> = entries.filter_map(read).collect();
    files.sort();
    files.dedup();
    files
}

/// The UDP payloads in a capture, each with whether it travelled over IPv4.
pub(crate) fn payloads(capture: &[u8]) -> Vec<(bool, Vec<u8>)> {
    let mut reader = PcapReader::new(capture).expect("a capture");
    let link_header = if reader.header().datalink == DataLink::ETHERNET { 14 } else { 0 };
    let mut payloads = Vec::new();
    while let Some(Ok(frame)) = reader.next_packet() {
        let ip = &frame.data()[link_header..];
        let is_ipv4 = ip[0] >> 4 == 4;
        payloads.push((is_ipv4, ip[if is_ipv4 { 28 } else { 48 }..].to_vec()));
    }
    payloads
}
