//! Reading and writing a `routing` mapping, whichever protocols it may name.

use serde_json::Value;

use super::Parameters;
use crate::document::{Item, Key, Shape, key, same_word};

/// What `routing` chooses: in the daemon's file one of its protocols, and in a lab file any kind of daemon.
pub trait Choice: Clone + Default {
    /// Each that can be chosen, with its defaults.
    fn all() -> Vec<Self>;

    /// Its name and its keys.
    fn parameters(&self) -> &dyn Parameters;

    /// `None` if it has nothing to set.
    fn parameters_mut(&mut self) -> Option<&mut dyn Parameters>;

    /// The protocol, the metric and every parameter that is not at its default, as a file states them.
    fn to_entries(&self) -> Vec<(&'static str, Value)> {
        let parameters = self.parameters();
        std::iter::once(("protocol", parameters.protocol().into())).chain(parameters.entries()).collect()
    }

    /// A protocol's name, or a mapping with the keys of every protocol.
    fn shape() -> Shape {
        shape(&Self::all().iter().map(Self::parameters).collect::<Vec<_>>())
    }

    /// Reads `routing` mappings, each of which overrides those before it.
    ///
    /// A node or a flag that picks another protocol keeps the inherited settings which that protocol
    /// has too, and drops the rest.
    fn read(layers: &[Item<'_>]) -> Option<Self> {
        let mut settings = Vec::new();
        for (depth, &layer) in layers.iter().enumerate() {
            let given = if layer.is_map() || layer.is_null() {
                layer.fields().iter().collect()
            } else {
                vec![("protocol", layer)]
            };
            settings.extend(given.into_iter().map(|(key, item)| ((depth, item.is_override()), key, item)));
        }

        let all: Vec<_> = Self::all().into_iter().map(|one| (one.parameters().protocol(), one)).collect();
        let (chosen_at, mut chosen) = match settings.iter().rfind(|(_, key, _)| *key == "protocol") {
            Some(&(rank, _, item)) => (rank, item.keyword(&all)?),
            None => ((0, false), Self::default()),
        };
        let protocol = chosen.parameters().protocol();
        for &(rank, key, item) in settings.iter().filter(|(_, key, _)| *key != "protocol") {
            if set(&mut chosen, key, item) == Some(false) && rank >= chosen_at {
                let what = if key == "metric" {
                    format!("the metric `{}`", item.text()?)
                } else {
                    format!("`{key}`")
                };
                item.reject::<()>(format!("protocol `{protocol}` does not have {what}"));
            }
        }
        if let Some((keys, message)) = chosen.parameters().first_conflict() {
            let culprit = settings.iter().rfind(|(_, key, _)| keys.contains(key)).or(settings.last());
            culprit.map(|(.., item)| item.reject::<()>(message));
        }
        Some(chosen)
    }
}

fn shape(all: &[&dyn Parameters]) -> Shape {
    let (mut metrics, mut keys) = (Vec::new(), Vec::<Key>::new());
    for parameters in all {
        for metric in parameters.metrics() {
            metrics.extend(Some(metric).filter(|metric| !metrics.contains(metric)));
        }
        for new in parameters.keys() {
            let sharers = all.iter().filter(|other| other.shares(parameters.protocol(), new.name));
            let owners: Vec<_> =
                std::iter::once(parameters).chain(sharers).map(|one| one.protocol()).collect();
            let about = format!("{}: {}", owners.join(", "), new.about);
            match keys.iter_mut().find(|old| old.name == new.name) {
                Some(old) => {
                    *old = key(new.name, old.shape.clone().or(new.shape), format!("{}\n{about}", old.about));
                }
                None => keys.push(key(new.name, new.shape, about)),
            }
        }
    }
    let protocols = Shape::Words(all.iter().map(|one| one.protocol()).collect());
    let common = [
        key("protocol", protocols.clone(), "What the node runs. Default: babel"),
        key("metric", Shape::Words(metrics), "How links are priced. Each protocol has some of these"),
    ];
    protocols.or(Shape::fields(common.into_iter().chain(keys))).shared("routing")
}

/// Sets one parameter, and says whether the chosen protocol has it.
fn set<C: Choice>(chosen: &mut C, key: &str, item: Item<'_>) -> Option<bool> {
    if key == "metric" {
        let text = item.text()?;
        let has_it = |one: &C| one.parameters().metrics().into_iter().any(|metric| same_word(metric, text));
        // A word that no protocol has is a misspelling, which `Parameters::set` reports.
        if !has_it(chosen) && C::all().iter().any(has_it) {
            return Some(false);
        }
    }
    Some(chosen.parameters_mut().is_some_and(|parameters| parameters.set(key, item)))
}
