//! A plan's nodes and wires, for other tools.

use serde_json::{Value, json};

use crate::{Impairment, Link, Plan};
use meshbed_import::UNUSABLE_ETX;

/// The attributes that GraphML gets: what has each, its name and its type.
const KEYS: [(&str, &str, &str); 9] = [
    ("node", "label", "string"),
    ("node", "Latitude", "double"),
    ("node", "Longitude", "double"),
    ("edge", "delay_s", "double"),
    ("edge", "loss", "double"),
    ("edge", "rate_bps", "long"),
    ("edge", "reverse_delay_s", "double"),
    ("edge", "reverse_loss", "double"),
    ("edge", "reverse_rate_bps", "long"),
];

fn xml(text: &str) -> String {
    // XML cannot hold these at all.
    let text = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn dot(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace(char::is_control, " "))
}

/// GraphML's elements for values in the order of their `KEYS`.
fn data(owner: &str, values: impl IntoIterator<Item = Option<String>>) -> String {
    let keys = KEYS.iter().filter(|key| key.0 == owner);
    keys.zip(values)
        .filter_map(|((_, key, _), value)| Some(format!("<data key=\"{key}\">{}</data>", xml(&value?))))
        .collect()
}

impl Plan {
    fn names_of(&self, link: &Link) -> [&str; 2] {
        link.ends.map(|node| self.nodes[node].name.as_str())
    }

    /// A NetJSON NetworkGraph, whose costs are ETX.
    pub fn to_netjson(&self) -> String {
        let nodes = self.nodes.iter().map(|node| {
            let properties = node.location.map_or(json!({}), |[lat, lng]| json!({"location": {"lat": lat, "lng": lng}}));
            json!({"id": node.name, "label": node.label.as_ref().unwrap_or(&node.name), "properties": properties})
        });
        let links = self.wires().iter().map(|link| {
            let ([source, target], [forward, reverse]) = (self.names_of(link), link.impairments);
            let cost = (forward.delivery() * reverse.delivery()).recip().min(UNUSABLE_ETX);
            json!({"source": source, "target": target, "cost": cost, "properties": {"forward": forward, "reverse": reverse}})
        });
        let graph = json!({
            "type": "NetworkGraph", "label": self.name, "protocol": "static", "version": null, "metric": "ETX",
            "nodes": nodes.collect::<Value>(), "links": links.collect::<Value>(),
        });
        format!("{graph:#}")
    }

    /// GraphML, with the Internet Topology Zoo's names for labels and locations.
    pub fn to_graphml(&self) -> String {
        let keys = KEYS.iter().map(|(owner, name, kind)| {
            format!("  <key id=\"{name}\" for=\"{owner}\" attr.name=\"{name}\" attr.type=\"{kind}\"/>\n")
        });
        let nodes = self.nodes.iter().map(|node| {
            let [latitude, longitude] = [0, 1].map(|part| node.location.map(|place| place[part].to_string()));
            format!(
                "    <node id=\"{}\">{}</node>\n",
                node.name,
                data("node", [node.label.clone(), latitude, longitude])
            )
        });
        let edges = self.wires().iter().map(|link| {
            let values = link.impairments.iter().flat_map(|way| {
                let [delay, loss] =
                    [way.delay.as_secs_f64(), way.loss.get()].map(|value| Some(value.to_string()));
                [delay, loss, way.rate.map(|rate| rate.0.to_string())]
            });
            let [source, target] = self.names_of(link);
            format!("    <edge source=\"{source}\" target=\"{target}\">{}</edge>\n", data("edge", values))
        });
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<graphml xmlns=\"http://graphml.graphdrawing.org/xmlns\">\n{}  \
             <graph edgedefault=\"undirected\">\n{}  </graph>\n</graphml>",
            keys.collect::<String>(),
            nodes.chain(edges).collect::<String>()
        )
    }

    /// Graphviz's DOT, with each link's settings as its label.
    pub fn to_dot(&self) -> String {
        let line = |subject: String, label: Option<String>| {
            format!(
                "  {subject}{};\n",
                label.map(|text| format!(" [label={}]", dot(&text))).unwrap_or_default()
            )
        };
        let nodes = self.nodes.iter().map(|node| line(dot(&node.name), node.label.clone()));
        let edges = self.wires().iter().map(|link| {
            let is_clean = link.impairments.iter().all(Impairment::is_clean);
            let label = (!is_clean).then(|| Link::both_ways(link.impairments.map(|way| way.to_string())));
            line(self.names_of(link).map(dot).join(" -- "), label)
        });
        format!("graph {} {{\n{}}}", dot(&self.name), nodes.chain(edges).collect::<String>())
    }
}
