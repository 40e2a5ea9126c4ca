//! How a protocol's configuration is read from, and written as, keys of `routing`.

use std::time::Duration;

use ipnet::IpNet;
use meshbed_protocols::Router;
use serde_json::Value;

use crate::document::word;
use crate::document::{Item, Key, Shape, key, words_of};
use crate::units::show_duration;

/// One key, and the field of a configuration `C` that it stands for.
pub(super) struct Parameter<C> {
    pub key: &'static str,
    /// What an editor says about it.
    pub about: &'static str,
    pub shape: fn() -> Shape,
    /// The foreign daemons that have it too.
    pub also: &'static [&'static str],
    pub read: fn(&mut C, Item<'_>) -> Option<()>,
    pub show: fn(&C) -> Value,
}

/// A table of parameters. Each row has a description, the key, the foreign daemons that have it too, the field,
/// the functions from and to text, and the table of its keywords if it has one. Values that are more than text
/// follow in braces, as whole [`Parameter`]s.
macro_rules! parameters {
    (
        $($(#[doc = $about:literal])? $key:literal, $also:expr, $($field:ident).+, $parse:expr, $show:expr $(, $words:expr)?;)*
        $({ $($whole:expr),* })?
    ) => {
        &[$(Parameter {
            key: $key,
            about: concat!($($about)?),
            shape: || $crate::document::Shape::Parsed(
                |text| $crate::document::takes(&Self::default().$($field).+, text, $parse),
                [Vec::new() $(, $crate::document::words_of($words))?].concat(),
            ),
            also: &$also,
            read: |config: &mut Self, item| item.parse($parse).map(|value| config.$($field).+ = value),
            show: |config: &Self| $show(Clone::clone(&config.$($field).+)).into(),
        },)* $($($whole),*)?]
    };
}
use crate::units::show_or;
pub(super) use parameters;

/// Keys whose values do not go together, and what is wrong.
pub(super) type Conflict = (&'static [&'static str], &'static str);

/// A protocol's configuration.
pub(super) trait Settings: Clone + Default + 'static {
    type Metric: Clone + PartialEq + 'static;
    const METRICS: &[(&str, Self::Metric)];
    const PARAMETERS: &[Parameter<Self>];

    fn metric(&mut self) -> &mut Self::Metric;

    fn conflict(&self) -> Option<Conflict> {
        None
    }

    /// A router that originates `announce`.
    fn router(&self, announce: &[IpNet], seed: u64) -> Option<Box<dyn Router>>;
}

/// Any protocol's [`Settings`].
pub(super) trait AnySettings {
    /// Its keys, described as those of `protocol`.
    fn keys(&self, protocol: &str) -> Vec<Key>;
    fn metrics(&self) -> Vec<&'static str>;
    /// Sets one parameter, and says whether the protocol, or that `foreign` daemon, has it.
    fn set(&mut self, key: &str, item: Item<'_>, foreign: Option<&str>) -> bool;
    /// The metric, and every parameter that is not at its default.
    fn entries(&self) -> Vec<(&'static str, Value)>;
    fn first_conflict(&self) -> Option<Conflict>;
    fn start(&self, announce: &[IpNet], seed: u64) -> Option<Box<dyn Router>>;
}

impl<C: Settings> AnySettings for C {
    fn keys(&self, protocol: &str) -> Vec<Key> {
        let keys = C::PARAMETERS.iter().map(|parameter| {
            let protocols = [&[protocol], parameter.also].concat().join(", ");
            let default = (parameter.show)(self).as_str().map(|text| format!(". Default: {text}"));
            let about = format!("{protocols}: {}{}", parameter.about.trim(), default.unwrap_or_default());
            key(parameter.key, (parameter.shape)(), about)
        });
        keys.collect()
    }

    fn metrics(&self) -> Vec<&'static str> {
        words_of(C::METRICS)
    }

    fn set(&mut self, key: &str, item: Item<'_>, foreign: Option<&str>) -> bool {
        if key == "metric" {
            if let Some(metric) = item.keyword(C::METRICS) {
                *self.metric() = metric;
            }
            return true;
        }
        let has = |p: &&Parameter<C>| p.key == key && foreign.is_none_or(|name| p.also.contains(&name));
        C::PARAMETERS.iter().find(has).map(|parameter| (parameter.read)(self, item)).is_some()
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

    fn start(&self, announce: &[IpNet], seed: u64) -> Option<Box<dyn Router>> {
        self.router(announce, seed)
    }
}

pub(super) fn show_time(unset: &str) -> impl Fn(Option<Duration>) -> String {
    move |time| time.map_or(unset.into(), show_duration)
}

pub(super) fn show_switch(value: Option<bool>) -> String {
    show_or("auto")(value)
}
