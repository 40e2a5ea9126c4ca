//! One module for each format, and the order in which they are tried.

mod containerlab;
mod edge_list;
mod freifunk;
mod graphml;
mod netjson;
mod olsrd;

use meshbed_config::document::{Key, Problem, Source};

pub use self::netjson::UNUSABLE_ETX;
use crate::Topology;
use crate::builder::Builder;

/// A kind of file that describes a network.
trait Format {
    /// What its users call it.
    fn name(&self) -> &'static str;

    /// Whether the text is meant to be in this format. A damaged file should count, so that its mistake is named. A
    /// lab file must not.
    fn recognises(&self, text: &str) -> bool;

    /// Adds the nodes and links of a file that it has recognised.
    fn read(&self, source: &Source, builder: &mut Builder) -> Result<(), Problem>;
}

/// The first that recognises a file reads it, so those with the surest marks come first.
fn all(lab_keys: &[Key]) -> Vec<Box<dyn Format + '_>> {
    vec![
        Box::new(graphml::GraphMl),
        Box::new(netjson::NetJson),
        Box::new(olsrd::JsonInfo),
        Box::new(freifunk::Freifunk),
        Box::new(olsrd::TxtInfo),
        Box::new(containerlab::Containerlab),
        Box::new(edge_list::EdgeList { lab_keys }),
    ]
}

/// The topology in `source`, or `None` if it is in none of the formats. A lab file has `lab_keys` at its top.
pub fn read(source: &Source, lab_keys: &[Key]) -> Option<Result<Topology, Problem>> {
    let format = all(lab_keys).into_iter().find(|format| format.recognises(&source.text))?;
    let mut builder = Builder::new(source);
    Some(format.read(source, &mut builder).and_then(|()| builder.finish()))
}

/// All the formats, as in "this is not A, B or C".
pub fn format_names() -> String {
    let mut names = Vec::new();
    for name in all(&[]).iter().map(|format| format.name()) {
        names.extend((!names.contains(&name)).then_some(name));
    }
    let last = names.pop().unwrap_or_default();
    format!("{} or {last}", names.join(", "))
}
