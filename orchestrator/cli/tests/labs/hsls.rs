//! HSLS on real namespaces.
