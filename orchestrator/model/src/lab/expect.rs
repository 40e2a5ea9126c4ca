//! The key `expect`.

use super::flows::find;
use super::schedule::Reader;
use crate::units::Quantity::{Boolean, Time};
use crate::units::verbatim;
use crate::{Bound, Check, Expectation, Figure, Flow, NodeId, Traffic, When, units};
use meshbed_config::document::{Fields, Item, Key, Shape, key};

pub(super) fn shape() -> Shape {
    let keys = [
        key("at", Time, "It is judged at this time"),
        key("by", Time, "It must hold at some moment between the last event and this time"),
        key("path", Shape::list(Shape::Text), "Routes lead through exactly these nodes"),
        key("node", Shape::Text, "Where `run` runs"),
        key("run", Shape::Text, "A shell command that must exit 0"),
        key("flow", Shape::Text, "The flow whose figures are bounded"),
    ];
    Shape::list(Shape::fields(keys.into_iter().chain(figure_keys())))
}

impl Reader<'_> {
    pub(super) fn expectations(&self, lab: &Fields<'_>, flows: &[Flow]) -> Vec<Expectation> {
        lab.get("expect")
            .into_iter()
            .flat_map(Item::list)
            .filter_map(|item| self.expectation(item, flows))
            .collect()
    }

    fn expectation(&self, item: Item<'_>, flows: &[Flow]) -> Option<Expectation> {
        let fields = item.fields();
        if self.graph.is_partial && fields.get("flow").is_some() {
            return None;
        }
        if bounds_figures(&fields) {
            return Some(Expectation { when: When::End, check: bounds(&fields, flows)? });
        }
        let when = match (fields.get("at"), fields.get("by")) {
            (Some(_), Some(by)) => by.reject("give `at` or `by`, not both"),
            (Some(at), None) => self.time(at).map(When::At),
            (None, Some(by)) => self.time(by).map(When::By),
            (None, None) => Some(When::End),
        };
        let (key, value) = fields.one_of(&["converged", "path", "run"])?;
        if key != "run" {
            fields.forbid(&["node"], key);
        }
        let check = match key {
            "converged" => Check::Converged(value.parse(units::boolean)?),
            "path" => Check::Path(self.path(value)?),
            _ => Check::Run(self.graph.find(fields.require("node")?)?, value.parse(verbatim)?),
        };
        Some(Expectation { when: when?, check })
    }

    fn path(&self, item: Item<'_>) -> Option<Vec<NodeId>> {
        item.ensure(item.is_list() && item.count() >= 2, "`path` lists two nodes or more, as in [a, b, d]")?;
        self.nodes(item)
    }
}

fn figures() -> impl Iterator<Item = Figure> {
    Figure::OF_FLOWS.into_iter().chain(Figure::OF_ROUTING)
}

/// The keys of every figure.
fn figure_keys() -> impl Iterator<Item = Key> {
    figures().map(|figure| {
        let (name, unit, about) = figure.definition();
        let range = Shape::fields([
            key("min", unit.shape(), "The least that it may be at the end"),
            key("max", unit.shape(), "The most that it may be at the end"),
        ]);
        key(name, if figure == Figure::Converged { range.or(Boolean) } else { range }, about)
    })
}

/// Whether an expectation is about figures. `converged` is one only when it is given a range.
fn bounds_figures(fields: &Fields<'_>) -> bool {
    let is_figure = |key| figures().any(|figure| figure.key() == key);
    fields
        .iter()
        .any(|(key, item)| key == "flow" || (is_figure(key) && (key != "converged" || item.is_map())))
}

fn bounds(fields: &Fields<'_>, flows: &[Flow]) -> Option<Check> {
    fields.forbid(&["at", "by", "path", "node", "run"], "min` or `max");
    let of_flow = Figure::OF_FLOWS.iter().any(|figure| fields.get(figure.key()).is_some());
    let flow = match fields.get("flow") {
        None if of_flow => fields.missing("`flow`")?,
        None => None,
        Some(item) => {
            fields.forbid(&Figure::OF_ROUTING.map(Figure::key), "flow");
            Some(find(item, flows)?)
        }
    };
    if flow.is_some_and(|flow| flows[flow].traffic == Traffic::Tcp) {
        fields.forbid(&["loss", "reordering"], "kind: tcp");
    }
    if flow.is_some() && !of_flow {
        return fields.missing("a figure, as in `goodput: {min: 1mbit}`");
    }
    let bounds: Vec<_> =
        figures().filter_map(|figure| Some(bound(figure, fields.get(figure.key())?))).collect();
    Some(Check::Figures(flow, bounds.into_iter().collect::<Option<_>>()?))
}

fn bound(figure: Figure, item: Item<'_>) -> Option<Bound> {
    item.ensure(item.is_map(), &format!("`{}` takes a range, as in {{min: ..., max: ...}}", figure.key()))?;
    let fields = item.fields();
    if fields.iter().next().is_none() {
        return fields.missing("`min` or `max`");
    }
    let [min, max] = ["min", "max"].map(|key| fields.parse(key, |text| figure.unit().parse(text)));
    item.ensure(min.zip(max).is_none_or(|(min, max)| min <= max), "`min` is more than `max`")?;
    Some(Bound { figure, min, max })
}
