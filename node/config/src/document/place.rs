//! Where in a text something is, or went wrong.

pub(super) const MAX_DEPTH: usize = 32;

/// Where a value was written. Lines and columns count from 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Place {
    /// 0 is the file; each override has the next number.
    pub source: u32,
    pub line: u32,
    pub column: u32,
}

pub(super) type Failure = (Place, String);

pub(super) fn too_deep(at: Place) -> Failure {
    (at, format!("values are nested deeper than the limit of {MAX_DEPTH}"))
}
