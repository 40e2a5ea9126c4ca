//! How a protocol's configuration is read from, and written as, keys of `routing`.

use std::time::Duration;

use serde_json::Value;

use crate::document::{Item, Key, Shape, key, word, words_of};
use crate::units::{show_duration, show_or};

/// One key, and the field of a configuration `C` that it stands for.
pub(super) struct Parameter<C> {
    pub key: &'static str,
    /// What an editor says about it.
    pub about: &'static str,
    pub shape: fn() -> Shape,
    pub read: fn(&mut C, Item<'_>) -> Option<()>,
    pub show: fn(&C) -> Value,
}

/// A table of parameters. Each row has a description, the key, the field, the functions from and to text, and the
/// table of its keywords if it has one. Values that are more than text follow in braces, as whole [`Parameter`]s.
macro_rules! parameters {
    (
        $($(#[doc = $about:literal])? $key:literal, $($field:ident).+, $parse:expr, $show:expr $(, $words:expr)?;)*
        $({ $($whole:expr),* })?
    ) => {
        &[$(Parameter {
            key: $key,
            about: concat!($($about)?),
            shape: || $crate::document::Shape::Parsed(
                |text| $crate::document::takes(&Self::default().$($field).+, text, $parse),
                [Vec::new() $(, $crate::document::words_of($words))?].concat(),
            ),
            read: |config: &mut Self, item| item.parse($parse).map(|value| config.$($field).+ = value),
            show: |config: &Self| $show(Clone::clone(&config.$($field).+)).into(),
        },)* $($($whole),*)?]
    };
}
pub(super) use parameters;

/// Keys whose values do not go together, and what is wrong.
pub type Conflict = (&'static [&'static str], &'static str);

/// A protocol's configuration.
pub(super) trait Settings: Clone + Default + 'static {
    type Metric: Clone + PartialEq + 'static;
    const PROTOCOL: &str;
    const METRICS: &[(&str, Self::Metric)];
    const PARAMETERS: &[Parameter<Self>];

    fn metric(&mut self) -> &mut Self::Metric;

    fn conflict(&self) -> Option<Conflict> {
        None
    }
}

/// One value of `protocol`, and the keys of `routing` that go with it.
pub trait Parameters {
    /// The value of `protocol`.
    fn protocol(&self) -> &'static str;

    /// The keys that it adds to `routing`.
    fn keys(&self) -> Vec<Key> {
        Vec::new()
    }

    /// Whether it has a key that another protocol adds.
    fn shares(&self, _protocol: &str, _key: &str) -> bool {
        false
    }

    /// The values that `metric` can have.
    fn metrics(&self) -> Vec<&'static str> {
        Vec::new()
    }

    /// Sets the metric or a parameter, and says whether it has that key.
    fn set(&mut self, _key: &str, _item: Item<'_>) -> bool {
        false
    }

    /// The metric, and every parameter that is not at its default.
    fn entries(&self) -> Vec<(&'static str, Value)> {
        Vec::new()
    }

    /// The first reason why its values do not go together.
    fn first_conflict(&self) -> Option<Conflict> {
        None
    }
}

impl<C: Settings> Parameters for C {
    fn protocol(&self) -> &'static str {
        C::PROTOCOL
    }

    fn keys(&self) -> Vec<Key> {
        let keys = C::PARAMETERS.iter().map(|parameter| {
            let default = (parameter.show)(self).as_str().map(|text| format!(". Default: {text}"));
            let about = format!("{}{}", parameter.about.trim(), default.unwrap_or_default());
            key(parameter.key, (parameter.shape)(), about)
        });
        keys.collect()
    }

    fn metrics(&self) -> Vec<&'static str> {
        words_of(C::METRICS)
    }

    fn set(&mut self, key: &str, item: Item<'_>) -> bool {
        if key == "metric" {
            if let Some(metric) = item.keyword(C::METRICS) {
                *self.metric() = metric;
            }
            return true;
        }
        C::PARAMETERS.iter().find(|p| p.key == key).map(|parameter| (parameter.read)(self, item)).is_some()
    }

    fn entries(&self) -> Vec<(&'static str, Value)> {
        let default = C::default();
        let changed = C::PARAMETERS.iter().filter(|p| (p.show)(self) != (p.show)(&default));
        let metric = ("metric", word(C::METRICS, self.clone().metric()).into());
        std::iter::once(metric).chain(changed.map(|p| (p.key, (p.show)(self)))).collect()
    }

    fn first_conflict(&self) -> Option<Conflict> {
        self.conflict()
    }
}

pub(super) fn show_time(unset: &str) -> impl Fn(Option<Duration>) -> String {
    move |time| time.map_or(unset.into(), show_duration)
}

pub(super) fn show_switch(value: Option<bool>) -> String {
    show_or("auto")(value)
}
