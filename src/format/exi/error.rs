//! Why a document could not be encoded or decoded.

use std::io;

/// Why a document could not be encoded or decoded.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("the EXI stream ends in the middle of the document")]
    Truncated,
    #[error("invalid EXI: {0}")]
    Invalid(&'static str),
    #[error("EXI with {0} is not supported")]
    Unsupported(&'static str),
    #[error("the EXI document exceeds the limit on {what} ({limit})")]
    Limit { what: &'static str, limit: usize },
    #[error("the EXI stream needs the unknown schema {0:?}")]
    UnknownSchema(String),
    #[error("cannot encode this XML as EXI: {0}")]
    Xml(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(error) => error,
            Error::Truncated => Self::new(io::ErrorKind::UnexpectedEof, error),
            _ => Self::new(io::ErrorKind::InvalidData, error),
        }
    }
}
