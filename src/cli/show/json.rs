//! Records as a JSON array, one a line. A field's type never depends on its value.

use std::io::{self, Write};

use super::Sheet;
use crate::client::Element;

/// XML doesn't say which leaves are numbers; `schema/xfbmon.yang` does.
#[rustfmt::skip]
pub fn is_number(name: &str) -> bool {
    matches!(
        name,
        "port" | "asn" | "uptime" | "hold-time" | "messages" | "resets" | "routes"
            | "nann" | "dann" | "spath" | "dpath" | "with" | "dupw"
            | "items" | "peak-items" | "item-limit" | "writers" | "readers" | "pacing-count" | "write-limit"
            | "id" | "position" | "lag" | "duplicates" | "gaps" | "major" | "minor"
            | "peer-as" | "path-id" | "origin-as" | "med" | "local-pref" | "aggregator-as" | "only-to-customer"
            | "code" | "flags"
    )
}

fn is_list(parent: &str, name: &str) -> bool {
    matches!(
        (parent, name),
        ("session", "family")
            | (_, "community" | "large-community" | "extended-community" | "cluster-id" | "field" | "attribute")
    )
}

#[derive(Default)]
pub struct Array {
    has_records: bool,
}

impl Sheet for Array {
    fn record(&mut self, record: &Element, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(if std::mem::replace(&mut self.has_records, true) { b",\n" } else { b"[\n" })?;
        object(record, out)
    }

    fn finish(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(if self.has_records { b"\n]\n" } else { b"[]\n" })
    }
}

fn object(element: &Element, out: &mut dyn Write) -> io::Result<()> {
    let mut names = Vec::new();
    out.write_all(b"{")?;
    for child in &element.children {
        if names.contains(&&child.name) {
            continue;
        }
        out.write_all(if names.is_empty() { b"" } else { b"," })?;
        names.push(&child.name);
        string(&child.name, out)?;
        // The second test is for the lists of a newer collector.
        if is_list(&element.name, &child.name) || element.all(&child.name).nth(1).is_some() {
            for (index, item) in element.all(&child.name).enumerate() {
                out.write_all(if index == 0 { b":[" } else { b"," })?;
                value(item, out)?;
            }
            out.write_all(b"]")?;
        } else {
            out.write_all(b":")?;
            value(child, out)?;
        }
    }
    out.write_all(b"}")
}

fn value(element: &Element, out: &mut dyn Write) -> io::Result<()> {
    match (element.name.as_str(), element.text.parse::<u64>()) {
        _ if !element.children.is_empty() => object(element, out),
        ("pacing" | "atomic-aggregate", _) => write!(out, "{}", element.text == "true"),
        (name, Ok(number)) if is_number(name) => write!(out, "{number}"),
        _ => string(&element.text, out),
    }
}

/// In ASCII, so that it is safe for a terminal too.
fn string(text: &str, out: &mut dyn Write) -> io::Result<()> {
    let is_plain = |unit: u16| matches!(u8::try_from(unit), Ok(byte @ b' '..=b'~') if byte != b'"' && byte != b'\\');
    out.write_all(b"\"")?;
    if text.bytes().all(|byte| is_plain(byte.into())) {
        out.write_all(text.as_bytes())?;
    } else {
        for unit in text.encode_utf16() {
            if is_plain(unit) { out.write_all(&[unit as u8])? } else { write!(out, "\\u{unit:04x}")? }
        }
    }
    out.write_all(b"\"")
}
