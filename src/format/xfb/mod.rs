//! XFB: BGP in XML.
//!
//! An [`Encoder`] writes each event as one `BGP_MESSAGE` document, in the profile and the forms
//! that its [`Style`] names. `docs/xfb.md` describes the format, `schema/xfb.xsd` the full profile.

mod encode;
mod style;

pub use encode::Encoder;
pub use style::{Forms, Profile, Style, UnknownChoice};

/// Starts a stream or a file.
pub(crate) const OPEN_TAG: &str = "<xml>";
/// Ends a file.
pub(crate) const CLOSE_TAG: &str = "</xml>";
