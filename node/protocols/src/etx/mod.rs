//! ETX beacons.
