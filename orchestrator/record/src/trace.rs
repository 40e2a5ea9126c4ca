//! Following one packet through the routing tables.

use meshbed_model::{LinkId, NodeId, Observer};
use serde::Serialize;

use crate::walk::Walk;
use crate::{Family, NextHop, State};

/// How a packet's journey ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// It arrives.
    Delivered,
    /// The last node has no route for it.
    NoRoute,
    /// The last node sends it over a link that carries nothing.
    DeadLink,
    /// The last node has seen it before.
    Loop,
    /// The observer cannot tell what the last node does with it.
    Unknown,
}

/// A packet's journey. Where it could go several ways, this is the one that fares worst.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Trace {
    /// How it ends.
    pub outcome: Outcome,
    /// The nodes it visits, from the source on.
    pub nodes: Vec<NodeId>,
    /// The links it is sent over, a dead one included.
    pub links: Vec<LinkId>,
    /// The links that it could be sent over instead.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub other_links: Vec<LinkId>,
    /// The same in words.
    pub text: String,
}

impl State {
    /// Where packets for `to` come out if `at` has one next hop for them.
    pub(crate) fn next_node(&self, at: NodeId, to: NodeId, family: Family) -> Option<NodeId> {
        let (delivery, next) = self.crossing(at, self.routes.get(at, to, family)?)?;
        (delivery > 0.0).then_some(next)
    }

    /// Follows the routes from one node of the lab to another.
    pub fn trace(&self, from: NodeId, to: NodeId, family: Family) -> Trace {
        if self.lab.observer == Observer::Probes {
            let (links, other_links) = Default::default();
            let text = "the lab is judged by probes, which do not show paths".into();
            return Trace { outcome: Outcome::Unknown, nodes: vec![from], links, other_links, text };
        }
        let mut walk = Walk::new(self, to, family);
        walk.start(from);
        let (mut at, mut links) = ((from, None), Vec::new());
        let mut visited = vec![at];
        let outcome = loop {
            if at.0 == to {
                break Outcome::Delivered;
            }
            let hop = match walk.worst_hop(at).0 {
                NextHop::Link(link) if link < self.links.len() => NextHop::Link(link),
                NextHop::Unknown => break Outcome::Unknown,
                _ => break Outcome::NoRoute,
            };
            links.extend(hop.link());
            let Ok(next) = walk.cross(at, hop) else { break Outcome::DeadLink };
            let seen = visited.contains(&next);
            visited.push(next);
            if seen {
                break Outcome::Loop;
            }
            at = next;
        };
        let nodes: Vec<_> = visited.into_iter().map(|(node, _)| node).collect();

        let name = |node: NodeId| self.lab.nodes[node].name.as_str();
        let mut text = nodes.iter().map(|&node| name(node)).collect::<Vec<_>>().join(" > ");
        match (outcome, links.last().and_then(|&link| self.crossing(at.0, link))) {
            (Outcome::NoRoute, _) => text += &format!(", which has no route to {}", name(to)),
            (Outcome::DeadLink, Some((_, next))) => {
                text += &format!(", then a dead link towards {}", name(next))
            }
            (Outcome::Loop, _) => text += ", a loop",
            (Outcome::Unknown, _) => text += ", where the observer cannot follow it",
            _ => {}
        }
        let other_links: Vec<_> = walk.links().into_iter().filter(|link| !links.contains(link)).collect();
        if !other_links.is_empty() {
            let ends = |&link: &LinkId| Some(self.lab.links.get(link)?.ends.map(name).join(" - "));
            text += &format!(
                "; it may also take {}",
                other_links.iter().filter_map(ends).collect::<Vec<_>>().join(", ")
            );
        }
        Trace { outcome, nodes, links, other_links, text }
    }
}
