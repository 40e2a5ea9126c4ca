//! Following one packet through the routing tables.

use meshbed_model::{LinkId, NodeId};
use serde::Serialize;

use crate::{Family, State};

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
}

/// A packet's journey.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Trace {
    /// How it ends.
    pub outcome: Outcome,
    /// The nodes it visits, from the source on.
    pub nodes: Vec<NodeId>,
    /// The links it is sent over, a dead one included.
    pub links: Vec<LinkId>,
    /// The same in words.
    pub text: String,
}

impl State {
    /// The link on which `at` sends packets for `to`, and where they come out if they do.
    pub(crate) fn hop(&self, at: NodeId, to: NodeId, family: Family) -> Option<(LinkId, Option<NodeId>)> {
        let link = self.routes.get(at, to, family)?;
        let (delivery, next) = self.crossing(at, link)?;
        Some((link, (delivery > 0.0).then_some(next)))
    }

    /// Follows the routes from one node of the lab to another.
    pub fn trace(&self, from: NodeId, to: NodeId, family: Family) -> Trace {
        let (mut nodes, mut links, mut at) = (vec![from], Vec::new(), from);
        let outcome = loop {
            if at == to {
                break Outcome::Delivered;
            }
            let Some((link, next)) = self.hop(at, to, family) else { break Outcome::NoRoute };
            links.push(link);
            let Some(next) = next else { break Outcome::DeadLink };
            let seen = nodes.contains(&next);
            nodes.push(next);
            if seen {
                break Outcome::Loop;
            }
            at = next;
        };

        let name = |node: NodeId| self.lab.nodes[node].name.as_str();
        let mut text = nodes.iter().map(|&node| name(node)).collect::<Vec<_>>().join(" > ");
        match (outcome, links.last().and_then(|&link| self.crossing(at, link))) {
            (Outcome::NoRoute, _) => text += &format!(", which has no route to {}", name(to)),
            (Outcome::DeadLink, Some((_, next))) => {
                text += &format!(", then a dead link towards {}", name(next))
            }
            (Outcome::Loop, _) => text += ", a loop",
            _ => {}
        }
        Trace { outcome, nodes, links, text }
    }
}
