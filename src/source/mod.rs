//! Where events come from.

pub mod merge;
pub mod peers;
