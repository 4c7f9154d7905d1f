//! The flags that choose an output format.

use crate::format::{
    Format,
    xfb::{Forms, Profile, Style},
};

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Kind {
    /// XFB, one document a line
    #[value(alias = "xml")]
    Xfb,
    /// MRT (RFC 6396)
    Mrt,
    /// One message a line, as RIPE RIS Live has it, with labels
    #[value(aliases = ["jsonl", "ndjson"])]
    Json,
    /// The lines of `bgpdump -m`
    #[value(alias = "txt")]
    Text,
    /// The BGP messages, back to back
    #[value(aliases = ["bgp", "bin"])]
    Raw,
}

#[derive(clap::Args)]
pub(super) struct FormatFlags {
    /// The output's format [default: xfb]
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    to: Option<Kind>,
    /// For XFB: full, or draft for readers that know only the draft's schema
    #[arg(long, default_value = "full")]
    profile: Profile,
    /// For XFB: both, ascii (decoded fields), octets (the message in hexadecimal) or lean (the smallest)
    #[arg(long, default_value = "both")]
    forms: Forms,
}

impl FormatFlags {
    /// `by_name` is what the output's name suggests.
    pub fn format(&self, by_name: Option<Kind>) -> Format {
        match self.to.or(by_name).unwrap_or(Kind::Xfb) {
            Kind::Xfb => Format::Xfb(Style { profile: self.profile, forms: self.forms, newlines: true }),
            Kind::Mrt => Format::Mrt,
            Kind::Json => Format::Json,
            Kind::Text => Format::Text,
            Kind::Raw => Format::Raw,
        }
    }
}
