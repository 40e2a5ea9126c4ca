//! The links that routers advertise, and the shortest paths over them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::net::IpAddr;

use super::Subscriber;
use crate::InterfaceId;
use crate::etx::Cost;
use crate::hsls::quantity::RouterId;
use crate::hsls::wire::{self, Service};
use crate::reader::Reader;

/// A place in `Topology::vertices`.
type Index = u32;
const OURSELVES: Index = 0;

/// Our best link to a neighbouring router.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::hsls) struct Adjacency {
    pub interface: InterfaceId,
    pub address: IpAddr,
    pub cost: Cost,
}

/// A shortest path, by its first hop and its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::hsls) struct Path {
    pub interface: InterfaceId,
    pub next_hop: IpAddr,
    pub metric: u32,
}

/// A router that advertises at least one link.
struct Vertex {
    id: RouterId,
    links: Vec<(RouterId, Cost)>,
    /// The links whose far end is a vertex too, by index. `None` when they must be looked up again.
    edges: Option<Vec<(Index, Cost)>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Reach {
    metric: u32,
    first_hop: Index,
}

const UNREACHED: Reach = Reach { metric: u32::MAX, first_hop: OURSELVES };

pub(in crate::hsls) struct Topology {
    vertices: Vec<Vertex>,
    indices: BTreeMap<RouterId, Index>,
    vacant: Vec<Index>,
    /// Whether a vertex has come or gone since edges were looked up.
    regrouped: bool,
    adjacent: BTreeMap<RouterId, Adjacency>,
    /// The costs in our last update.
    advertised: BTreeMap<RouterId, Cost>,
    /// The last search's result for each vertex, and the first hops that it speaks of.
    tree: Vec<Reach>,
    first_hops: BTreeMap<Index, (InterfaceId, IpAddr)>,
    /// The routers that have left the tree since that search.
    departed: Vec<RouterId>,
}

impl Subscriber for Topology {
    fn service(&self) -> Service {
        Service::LINKS
    }

    fn publish(&self) -> Vec<Vec<u8>> {
        let record = |(id, cost): (&RouterId, &Cost)| {
            let mut data = Vec::new();
            wire::put_address(&mut data, id.address());
            data.extend(cost.0.to_be_bytes());
            data
        };
        self.advertised.iter().map(record).collect()
    }

    fn handle_records(&mut self, origin: RouterId, records: &mut dyn Iterator<Item = &[u8]>) {
        // Links that cost nothing would let routers that agree on everything disagree on the way.
        let link = |mut r: Reader<'_>| Some((RouterId::of(wire::address(&mut r)?), Cost(r.u16()?.max(1))));
        let links: Vec<_> = records.map(Reader).filter_map(link).collect();
        let index = match self.indices.get(&origin) {
            Some(&index) => index,
            None if links.is_empty() => return,
            None => self.add(origin),
        };
        if links.is_empty() {
            self.remove(origin, index);
        }
        self.vertices[index as usize] = Vertex { id: origin, links, edges: None };
    }
}

impl Topology {
    pub(super) fn new(id: RouterId) -> Self {
        Self {
            vertices: vec![Vertex { id, links: Vec::new(), edges: None }],
            indices: [(id, OURSELVES)].into(),
            vacant: Vec::new(),
            regrouped: false,
            adjacent: BTreeMap::new(),
            advertised: BTreeMap::new(),
            tree: vec![UNREACHED],
            first_hops: BTreeMap::new(),
            departed: Vec::new(),
        }
    }

    fn add(&mut self, id: RouterId) -> Index {
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.vertices.push(Vertex { id, links: Vec::new(), edges: None });
            self.tree.push(UNREACHED);
            self.vertices.len() as Index - 1
        });
        self.indices.insert(id, index);
        self.regrouped = true;
        index
    }

    fn remove(&mut self, id: RouterId, index: Index) {
        self.indices.remove(&id);
        self.vacant.push(index);
        self.regrouped = true;
        if std::mem::replace(&mut self.tree[index as usize], UNREACHED) != UNREACHED {
            self.departed.push(id);
        }
    }

    /// Replaces our own links. Returns whether the others would notice.
    pub(in crate::hsls) fn set_adjacent(&mut self, adjacent: BTreeMap<RouterId, Adjacency>) -> bool {
        let public = |(&id, adjacency): (&RouterId, &Adjacency)| (id, adjacency.cost);
        let changed = adjacent.iter().map(public).ne(self.adjacent.iter().map(public));
        self.adjacent = adjacent;
        self.list_own_links();
        changed
    }

    /// Our links as they are now go into the next update.
    pub(in crate::hsls) fn advertise(&mut self) {
        self.advertised = self.adjacent.iter().map(|(&id, adjacency)| (id, adjacency.cost)).collect();
        self.list_own_links();
    }

    /// A new cost waits until the neighbours are told of it, as acting on it alone makes loops.
    fn list_own_links(&mut self) {
        let links =
            self.adjacent.iter().map(|(id, link)| (*id, *self.advertised.get(id).unwrap_or(&link.cost)));
        let own = &mut self.vertices[OURSELVES as usize];
        (own.links, own.edges) = (links.collect(), None);
    }

    fn look_up_edges(&mut self) {
        let regrouped = std::mem::take(&mut self.regrouped);
        for vertex in self.vertices.iter_mut().filter(|vertex| regrouped || vertex.edges.is_none()) {
            let edges = vertex.links.iter().filter_map(|(id, cost)| Some((*self.indices.get(id)?, *cost)));
            vertex.edges.insert(edges.collect()).sort_unstable();
        }
    }

    fn edges(&self, from: Index) -> &[(Index, Cost)] {
        self.vertices[from as usize].edges.as_deref().unwrap_or_default()
    }

    /// A link counts only while both ends advertise it. For our own, the beacons have shown that.
    fn is_mutual(&self, from: Index, to: Index) -> bool {
        from == OURSELVES || self.edges(to).binary_search_by_key(&from, |&(index, _)| index).is_ok()
    }

    /// Dijkstra's search. Returns the routers whose first hop has changed.
    pub(super) fn find_paths(&mut self) -> Vec<RouterId> {
        self.look_up_edges();
        let mut tree = vec![UNREACHED; self.vertices.len()];
        tree[OURSELVES as usize].metric = 0;
        let mut frontier = BinaryHeap::from([Reverse((0, OURSELVES))]);
        while let Some(Reverse((metric, from))) = frontier.pop() {
            let here = tree[from as usize];
            for &(to, cost) in self.edges(from).iter().filter(|_| metric == here.metric) {
                let first_hop = if from == OURSELVES { to } else { here.first_hop };
                let (new, best) =
                    (Reach { metric: metric + u32::from(cost.0), first_hop }, tree[to as usize]);
                // Of equal paths, the one in use stays.
                let keeps = || new.metric == best.metric && first_hop == self.tree[to as usize].first_hop;
                if (new.metric < best.metric || keeps()) && self.is_mutual(from, to) {
                    tree[to as usize] = new;
                    frontier.extend((new.metric < best.metric).then_some(Reverse((new.metric, to))));
                }
            }
        }
        self.adopt(tree)
    }

    fn adopt(&mut self, tree: Vec<Reach>) -> Vec<RouterId> {
        let first_hops = self.adjacent.iter();
        let first_hops: BTreeMap<_, _> = first_hops
            .filter_map(|(id, link)| Some((*self.indices.get(id)?, (link.interface, link.address))))
            .collect();
        let same_hops = first_hops == self.first_hops;
        let mut moved = std::mem::take(&mut self.departed);
        for ((vertex, old), new) in self.vertices.iter().zip(&self.tree).zip(&tree) {
            if old.first_hop != new.first_hop
                || !same_hops && self.first_hops.get(&old.first_hop) != first_hops.get(&new.first_hop)
            {
                moved.push(vertex.id);
            }
        }
        (self.tree, self.first_hops) = (tree, first_hops);
        moved
    }

    /// The path to another router, as of the last search.
    pub(in crate::hsls) fn path(&self, to: RouterId) -> Option<Path> {
        let Reach { metric, first_hop } = self.tree[*self.indices.get(&to)? as usize];
        let &(interface, next_hop) = self.first_hops.get(&first_hop)?;
        Some(Path { interface, next_hop, metric })
    }

    /// The hop limit that an update needs to reach every router that we know a way to.
    pub(in crate::hsls) fn farthest(&mut self) -> u32 {
        self.look_up_edges();
        let (mut seen, mut farthest) = (vec![false; self.vertices.len()], 0);
        seen[OURSELVES as usize] = true;
        let mut queue = VecDeque::from([(OURSELVES, 0)]);
        while let Some((from, hops)) = queue.pop_front() {
            farthest = hops;
            for &(to, _) in self.edges(from) {
                if !seen[to as usize] && self.is_mutual(from, to) {
                    seen[to as usize] = true;
                    queue.push_back((to, hops + 1));
                }
            }
        }
        farthest
    }

    /// The links of ourselves and of every router that we can reach.
    pub(in crate::hsls) fn links(&self) -> impl Iterator<Item = (RouterId, RouterId, Cost)> {
        let reached = |&index: &Index| index == OURSELVES || self.tree[index as usize] != UNREACHED;
        let vertices =
            self.indices.values().copied().filter(reached).map(|index| &self.vertices[index as usize]);
        vertices.flat_map(|vertex| vertex.links.iter().map(|&(to, cost)| (vertex.id, to, cost)))
    }
}
