//! The representations of typed values (section 7).

use std::io::BufRead;

use super::Error;
use super::bits::{BitReader, BitWriter};

/// A restricted character set (7.1.10.1): fewer than 256 characters, sorted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Charset(Vec<char>);

impl Charset {
    /// Writes the characters of `text`, without its length.
    pub(crate) fn write(&self, text: &str, out: &mut BitWriter) {
        for character in text.chars() {
            let index = self.0.binary_search(&character);
            out.choice(index.unwrap_or(self.0.len()), self.0.len() + 1);
            if index.is_err() {
                out.unsigned(character.into());
            }
        }
    }

    /// Appends `count` characters to `out`. The caller bounds `count`.
    pub(crate) fn read<R: BufRead>(
        &self,
        input: &mut BitReader<R>,
        count: usize,
        out: &mut String,
    ) -> Result<(), Error> {
        for _ in 0..count {
            match self.0.get(input.choice(self.0.len() + 1)?) {
                Some(&character) => out.push(character),
                None => input.characters(1, out)?,
            }
        }
        Ok(())
    }
}

/// How the values of a simple type are represented.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Datatype {
    String(Option<Charset>),
}

impl Datatype {
    /// Whether `text` can be written as this type. If not, it needs an untyped production.
    /// With `lexical` (Preserve.lexicalValues) every text can.
    pub(crate) fn fits(&self, _text: &str, _lexical: bool) -> bool {
        true
    }

    /// Writes a `text` that [fits](Self::fits). `string` writes a string through the string
    /// table, and on a miss its characters with the character set, if there is one.
    pub(crate) fn write(
        &self,
        text: &str,
        _lexical: bool,
        out: &mut BitWriter,
        string: &mut impl FnMut(&mut BitWriter, &str, Option<&Charset>),
    ) {
        let Self::String(charset) = self;
        string(out, text, charset.as_ref());
    }

    /// Appends a value to `out`, and refuses one of more than `limit` bytes. `string` appends
    /// a string that it reads through the string table.
    pub(crate) fn read<R: BufRead>(
        &self,
        input: &mut BitReader<R>,
        _lexical: bool,
        _limit: usize,
        out: &mut String,
        string: &mut impl FnMut(&mut BitReader<R>, Option<&Charset>, &mut String) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Self::String(charset) = self;
        string(input, charset.as_ref(), out)
    }
}
