//! Formats turn events into bytes and back.

pub mod xfb;
