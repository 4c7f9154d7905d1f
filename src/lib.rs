//! A BGP monitoring collector.

pub mod bgp;
mod config;
pub mod event;
pub mod format;
mod pipeline;
mod session;
mod source;
