//! Formats turn events into bytes and back.

pub(crate) mod compression;
pub(crate) mod digits;
mod encode;
mod error;
pub mod json;
mod readable;
pub mod xfb;
pub(crate) mod xml;

pub(crate) use encode::Encode;
pub use error::ReadError;
