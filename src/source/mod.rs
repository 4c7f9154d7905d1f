//! Where events come from.

pub mod chain;
pub mod feeds;
pub mod merge;
pub mod peers;
pub mod rpki;
