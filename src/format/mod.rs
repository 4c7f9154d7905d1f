//! Formats turn events into bytes and back.

pub(crate) mod digits;
pub mod xfb;
pub(crate) mod xml;
