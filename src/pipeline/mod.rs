//! The stages between sources and subscribers, and the queues that join them.

pub mod control;
mod pacing;
pub mod queue;
