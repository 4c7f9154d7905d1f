//! Where events come from.

pub mod peers;
