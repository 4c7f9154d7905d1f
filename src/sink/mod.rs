//! Where events go without being asked for.

pub mod archive;
pub mod nats;
pub mod speaker;
