//! A BGP monitoring collector.
