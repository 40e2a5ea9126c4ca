//! Hazy Sighted Link State routing.

/// The protocol's parameters.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {}
