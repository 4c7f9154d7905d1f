//! XFB: BGP in XML.

mod style;

pub use style::{Forms, Profile, Style, UnknownChoice};
