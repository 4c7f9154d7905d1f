//! The JSON that validators export, such as rpki-client, Routinator and FORT.

use std::io::{self, Read};

use serde::{Deserialize, de::Error};
use serde_json::Value;

use super::{MAX_ROAS, Roa, Roas};
use crate::{
    bgp::{Prefix, parse_asn},
    event::Timestamp,
};

const MAX_BYTES: u64 = 2 << 30;

#[derive(Debug, thiserror::Error)]
pub enum ExportError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error(
        "it is not a JSON export of ROAs, such as {{\"roas\": [{{\"prefix\": …, \"maxLength\": …, \"asn\": …}}]}}: {0}"
    )]
    Json(#[from] serde_json::Error),
    #[error("it has more than {MAX_ROAS} ROAs")]
    TooMany,
}

#[derive(Deserialize)]
struct Export {
    roas: Vec<Entry>,
    #[serde(default)]
    metadata: Value,
}

struct Entry(Roa);

impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Entry, D::Error> {
        #[derive(Deserialize)]
        struct Fields {
            prefix: String,
            #[serde(alias = "maxLength", alias = "maxlength", alias = "maxlen")]
            max_length: Option<u8>,
            asn: Value,
            expires: Option<u64>,
        }
        let fields = Fields::deserialize(input)?;
        let prefix: Prefix = fields.prefix.parse().map_err(D::Error::custom)?;
        let max_length = fields.max_length.unwrap_or(prefix.length());
        if max_length < prefix.length() || Prefix::new(prefix.address(), max_length).is_none() {
            return Err(D::Error::custom(format_args!("{prefix} can't have the maximum length {max_length}")));
        }
        let asn = fields.asn.as_u64().map_or_else(|| parse_asn(fields.asn.as_str()?), |asn| asn.try_into().ok());
        let asn = asn.ok_or_else(|| D::Error::custom(format_args!("{} is not an AS number", fields.asn)))?;
        Ok(Entry(Roa {
            prefix,
            max_length,
            asn,
            expires: fields.expires.and_then(|it| it.try_into().ok()).unwrap_or(u32::MAX),
        }))
    }
}

/// The ROAs expire when the export says so, and at `expires` at the latest.
pub fn read_export(input: impl Read, expires: Timestamp) -> Result<Roas, ExportError> {
    let mut input = io::BufReader::new(input.take(MAX_BYTES));
    if io::BufRead::fill_buf(&mut input)?.starts_with(b"\xEF\xBB\xBF") {
        io::BufRead::consume(&mut input, 3);
    }
    let export: Export = serde_json::from_reader(input)?;
    if export.roas.len() > MAX_ROAS {
        return Err(ExportError::TooMany);
    }
    let seconds = |time: &Value| {
        time.as_u64().or_else(|| time.as_str()?.parse::<jiff::Timestamp>().ok()?.as_second().try_into().ok())
    };
    let stated = ["expires", "valid"].into_iter().filter_map(|key| seconds(&export.metadata[key]));
    let expires = stated.map(|seconds| Timestamp::new(seconds, 0)).fold(expires, Timestamp::min);
    Ok(Roas::new(export.roas.into_iter().map(|entry| entry.0).collect(), expires))
}
