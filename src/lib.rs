//! A BGP monitoring collector.

pub mod bgp;
pub mod event;
pub mod format;
mod pipeline;
