//! What a node does with packets for one destination, where one link does not say it all.

use meshbed_model::{Family, LinkId, NodeId};
use serde::{Deserialize, Serialize};

/// One thing that a node may do with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NextHop {
    /// It has no route, refuses the packet, or sends it where no node is.
    Drop,
    /// The observer cannot tell.
    Unknown,
    /// It sends it over this link.
    #[serde(untagged)]
    Link(LinkId),
}

impl NextHop {
    pub(crate) fn link(self) -> Option<LinkId> {
        if let Self::Link(link) = self { Some(link) } else { None }
    }
}

impl From<Option<LinkId>> for NextHop {
    fn from(link: Option<LinkId>) -> Self {
        link.map_or(Self::Drop, Self::Link)
    }
}

/// A node's next hops to one destination. A packet may take any in the list that applies to it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policy {
    /// The destination.
    pub to: NodeId,
    /// Which of its addresses.
    pub family: Family,
    /// For the packets that start at this node.
    pub own: Vec<NextHop>,
    /// For those that it forwards.
    pub forwarded: Vec<NextHop>,
    /// For some of those.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub exceptions: Vec<Exception>,
}

/// The next hops of forwarded packets that come from some nodes, or by some links.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Exception {
    /// Where they started; `None` is anywhere.
    pub from: Option<Vec<NodeId>>,
    /// The links that they arrive by; `None` is any.
    pub by: Option<Vec<LinkId>>,
    /// Where they go.
    pub next: Vec<NextHop>,
}

impl Policy {
    /// For a packet that started at `source`, and came by the link `ingress` unless it starts here.
    pub(crate) fn next_hops(&self, source: NodeId, ingress: Option<LinkId>) -> &[NextHop] {
        let Some(ingress) = ingress else { return &self.own };
        let has = |list: &Option<Vec<usize>>, one| list.as_ref().is_none_or(|list| list.contains(&one));
        let found = self.exceptions.iter().find(|some| has(&some.from, source) && has(&some.by, ingress));
        found.map_or(&self.forwarded, |some| &some.next)
    }

    /// Whether it treats all packets alike, wherever they come from.
    pub(crate) fn is_uniform(&self) -> bool {
        self.own == self.forwarded && self.exceptions.is_empty()
    }

    /// The link that stands for it where only one can be named.
    pub(crate) fn first_link(&self) -> Option<LinkId> {
        self.own.iter().find_map(|hop| hop.link())
    }

    /// Whether that link says it all.
    pub(crate) fn is_plain(&self) -> bool {
        self.is_uniform() && self.own == [self.first_link().into()]
    }
}
