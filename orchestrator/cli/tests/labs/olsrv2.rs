//! OLSRv2 on real namespaces.
