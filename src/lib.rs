//! A BGP monitoring collector.

pub mod bgp;
mod config;
pub mod event;
pub mod format;
mod journal;
mod pipeline;
mod rib;
mod session;
mod source;
