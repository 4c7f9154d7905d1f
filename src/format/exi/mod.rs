//! Efficient XML Interchange (W3C EXI 1.0, second edition). Section numbers refer to it.

mod bits;
mod error;
mod schema;
mod value;

pub(crate) use error::Error;
