//! Where events come from.

pub mod chain;
pub mod merge;
pub mod peers;
pub mod rpki;
