//! The key `generate`: regular and random topologies of nodes `n1` to `nN`.

use std::f64::consts::{PI, TAU};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::graph::{Graph, MAX_LINKS, MAX_NODES};
use crate::units::Quantity::{Integer, Number};
use crate::{NodeId, Patch, units};
use meshbed_config::document::{Item, Shape, key};

/// Metres between neighbours in a grid, a line or a ring.
const SPACING: f64 = 100.0;

pub(super) fn shape() -> Shape {
    let tree = Shape::fields([
        key("depth", Integer, "The levels below n1").required(),
        key("fanout", Integer, "The children of each node").required(),
    ]);
    let scattered = Shape::fields([
        key("nodes", Integer, "How many").required(),
        key("range", Number, "Nodes within this many metres are linked. Default: 150"),
        key("area", Shape::pair(Number), "Width and height in metres"),
    ]);
    Shape::fields([
        key("grid", Shape::pair(Integer), "Rows and columns, 100 m apart"),
        key("line", Integer, "This many nodes in a line"),
        key("ring", Integer, "This many nodes in a ring"),
        key("star", Integer, "This many nodes, with n1 in the middle"),
        key("tree", tree.or(Integer), "A binary tree of this many nodes, or a full tree"),
        key("full", Integer, "This many nodes, each linked to every other"),
        key("random-geometric", scattered.or(Integer), "Scattered nodes, linked where they are in range"),
        key("nodes", Integer, "This many nodes with no links, for radios"),
    ])
}

pub(super) fn read(item: Item<'_>, seed: u64) -> Option<Graph> {
    let (shape, size) = item.fields().only_one()?;
    let graph = match shape {
        "grid" => size.pair("[10, 10]", |side| count(side, 1)).map(|[rows, columns]| grid(rows, columns))?,
        "line" => grid(1, count(size, 1)?),
        "ring" => {
            let n = count(size, 3)?;
            build(n, |node| Some(on_circle(node, n)), (0..n).map(|node| [node, (node + 1) % n]))
        }
        "full" => {
            let n = count(size, 1)?;
            build(n, |node| Some(on_circle(node, n)), all_pairs(n))
        }
        "nodes" => build(count(size, 1)?, |_| None, std::iter::empty()),
        "star" => count(size, 1).map(|n| tree(n, n))?,
        "tree" if size.is_map() => {
            let fields = size.fields();
            let depth = fields.get("depth").and_then(|depth| count(depth, 0));
            let fanout = count(fields.get("fanout")?, 1)?;
            let levels = (0..=depth?).map(|level| fanout.saturating_pow(level as u32));
            tree(levels.fold(0, usize::saturating_add), fanout)
        }
        "tree" => tree(count(size, 1)?, 2),
        _ => random_geometric(size, seed)?,
    };
    graph.or_else(|| {
        size.reject(format!("this makes more than {MAX_NODES} nodes or {MAX_LINKS} links, the limit"))
    })
}

fn count(item: Item<'_>, least: usize) -> Option<usize> {
    item.parse(|text| units::integer(text, least..=MAX_NODES))
}

/// `None` if it would be too large.
fn build(
    n: usize,
    position: impl Fn(NodeId) -> Option<[f64; 2]>,
    links: impl Iterator<Item = [NodeId; 2]>,
) -> Option<Graph> {
    if n > MAX_NODES {
        return None;
    }
    let mut graph = Graph::default();
    for node in 0..n {
        graph.node(&format!("n{}", node + 1));
        graph.nodes[node].position = position(node);
    }
    links.take(MAX_LINKS + 1).for_each(|ends| graph.link(ends, Patch::default()));
    (!graph.is_too_large()).then_some(graph)
}

fn grid(rows: usize, columns: usize) -> Option<Graph> {
    let n = rows * columns;
    let links = (0..n).flat_map(|node| {
        let right = ((node + 1) % columns != 0).then_some([node, node + 1]);
        right.into_iter().chain((node + columns < n).then_some([node, node + columns]))
    });
    build(
        n,
        |node| Some([node % columns, rows - 1 - node / columns].map(|step| step as f64 * SPACING)),
        links,
    )
}

fn tree(n: usize, fanout: usize) -> Option<Graph> {
    build(n, |_| None, (1..n).map(|node| [(node - 1) / fanout, node]))
}

fn all_pairs(n: usize) -> impl Iterator<Item = [NodeId; 2]> {
    (0..n).flat_map(move |a| (a + 1..n).map(move |b| [a, b]))
}

fn on_circle(node: NodeId, n: usize) -> [f64; 2] {
    let (sin, cos) = (TAU * node as f64 / n as f64).sin_cos();
    // Adding zero turns -0 into 0.
    [sin, cos].map(|part| (part * SPACING * n as f64 / TAU).round() + 0.0)
}

/// Nodes scattered over an area, with a link wherever two are within range.
fn random_geometric(item: Item<'_>, seed: u64) -> Option<Option<Graph>> {
    let metres = |item: Item<'_>| item.parse(|text| units::number_in(text, 1.0..=1e9));
    let fields = item.is_map().then(|| item.fields());
    let optional = |key| fields.as_ref().and_then(|fields| fields.get(key));
    let n = count(fields.as_ref().map_or(Some(item), |fields| fields.get("nodes"))?, 1)?;
    let range = optional("range").map_or(Some(1.5 * SPACING), metres)?;
    // A mean degree of 2 ln n + 4 nearly always leaves the graph in one piece.
    let side = (range * (PI * n as f64 / (2.0 * (n as f64).ln() + 4.0)).sqrt()).min(1e9);
    let area = optional("area").map_or(Some([side; 2]), |area| area.pair("[1000, 500]", metres))?;

    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    let places: Vec<_> = (0..n).map(|_| area.map(|side| (rng.random::<f64>() * side).round())).collect();
    let in_range = |a: NodeId, b: NodeId| {
        (places[a][0] - places[b][0]).powi(2) + (places[a][1] - places[b][1]).powi(2) <= range * range
    };
    // A node's neighbours lie in a strip across the area's longer side.
    let along = |node: NodeId| places[node][usize::from(area[1] > area[0])];
    let mut order: Vec<_> = (0..n).collect();
    order.sort_by(|&a, &b| along(a).total_cmp(&along(b)));
    let links = (0..n).flat_map(|a| {
        let [from, to] =
            [-1.0, 1.0].map(|side| order.partition_point(|&b| along(b) < along(a) + side * (range + 1.0)));
        let mut links: Vec<_> =
            order[from..to].iter().filter(|&&b| b > a && in_range(a, b)).map(|&b| [a, b]).collect();
        links.sort_unstable();
        links
    });
    Some(build(n, |node| Some(places[node]), links))
}
