//! Where to draw each node.

use fjadra::{Link, ManyBody, PositionX, PositionY, SimulationBuilder};

use crate::Lab;

/// A point for each node, with y pointing down, in no particular unit. The same lab gives the same points.
///
/// Positions or locations are used if every node has one. Otherwise the links decide.
pub fn layout(lab: &Lab) -> Vec<[f64; 2]> {
    let positions = lab.nodes.iter().map(|node| node.position.map(|[east, north]| [east, -north]));
    positions.collect::<Option<_>>().or_else(|| by_location(lab)).unwrap_or_else(|| by_force(lab))
}

fn by_location(lab: &Lab) -> Option<Vec<[f64; 2]>> {
    let locations: Vec<_> = lab.nodes.iter().map(|node| node.location).collect::<Option<_>>()?;
    let middle = locations.iter().map(|[latitude, _]| latitude).sum::<f64>() / locations.len() as f64;
    Some(
        locations
            .iter()
            .map(|[latitude, longitude]| [longitude * middle.to_radians().cos(), -latitude])
            .collect(),
    )
}

fn by_force(lab: &Lab) -> Vec<[f64; 2]> {
    // Slow cooling untangles more, and a large lab cannot afford it.
    let steps = (300_000 / lab.nodes.len().max(1)).clamp(60, 1500);
    let mut simulation = SimulationBuilder::new()
        .with_alpha_decay(1.0 - 0.001_f64.powf(1.0 / steps as f64))
        .with_velocity_decay(0.8)
        .build(lab.nodes.iter().map(|_| fjadra::Node::default()))
        .add_force(
            "links",
            Link::new(lab.links.iter().map(|link| link.ends.into())).distance(30.0).iterations(4),
        )
        .add_force("repulsion", ManyBody::new().strength(-60.0))
        // These keep separate parts in view, and make the whole wider than it is tall.
        .add_force("x", PositionX::new().strength(0.01))
        .add_force("y", PositionY::new().strength(0.025));
    simulation.tick(steps);
    simulation.positions().collect()
}
