//! Backpressure on real namespaces.
