//! A BGP monitoring collector.

pub mod bgp;
#[doc(hidden)]
pub mod cli;
mod collector;
mod config;
pub mod event;
pub mod filter;
pub mod format;
mod journal;
mod net;
mod pipeline;
mod rib;
mod server;
mod session;
mod sink;
mod source;
