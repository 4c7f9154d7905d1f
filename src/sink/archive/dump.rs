//! One dump while it is written: a work file for each format.

use std::{
    fs::File,
    io::{self, Write},
    path::PathBuf,
};

use bzip2::write::BzEncoder;

use super::{
    Workshop,
    shelf::{Kind, WorkFile},
};
use crate::{
    config::{ArchiveFormat, Compression},
    event::Event,
    format::xfb::{CLOSE_TAG, Encoder, OPEN_TAG, Style},
    journal::{StorageError, files::At},
};

enum Output {
    Plain(File),
    Bzip2(BzEncoder<File>),
}

impl Output {
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Output::Plain(file) => file.write_all(bytes),
            Output::Bzip2(encoder) => encoder.write_all(bytes),
        }
    }

    fn finish(self) -> io::Result<()> {
        match self {
            Output::Plain(file) => file.sync_all(),
            Output::Bzip2(encoder) => encoder.finish()?.sync_all(),
        }
    }
}

struct Part {
    path: PathBuf,
    encoder: Encoder,
    output: Output,
}

pub struct Dump {
    parts: Vec<Part>,
    buffer: Vec<u8>,
}

impl Dump {
    pub fn create(workshop: &Workshop, kind: Kind, time: u64, position: u64) -> Result<Dump, StorageError> {
        let settings = &workshop.settings;
        let create = |ArchiveFormat::Xfb: &ArchiveFormat| {
            let extension = if settings.compression == Compression::Bzip2 { "xfb.bz2" } else { "xfb" }.to_owned();
            let path = workshop.shelf.work_path(&WorkFile { kind, time, position, extension });
            let file = File::create(&path).at(&path)?;
            let mut output = match settings.compression {
                Compression::Bzip2 => Output::Bzip2(BzEncoder::new(file, bzip2::Compression::best())),
                Compression::None => Output::Plain(file),
            };
            output.write_all(format!("{OPEN_TAG}\n").as_bytes()).at(&path)?;
            Ok(Part { path, encoder: Encoder::new(Style { forms: settings.forms, ..Style::default() }), output })
        };
        Ok(Dump { parts: settings.formats.iter().map(create).collect::<Result<_, _>>()?, buffer: Vec::new() })
    }

    pub fn write(&mut self, events: &[Event]) -> Result<(), StorageError> {
        for part in &mut self.parts {
            self.buffer.clear();
            events.iter().for_each(|event| part.encoder.encode(event, &mut self.buffer));
            part.output.write_all(&self.buffer).at(&part.path)?;
        }
        Ok(())
    }

    /// Completes the files and syncs them.
    pub fn finish(self) -> Result<(), StorageError> {
        self.parts.into_iter().try_for_each(|mut part| {
            part.output
                .write_all(format!("{CLOSE_TAG}\n").as_bytes())
                .and_then(|()| part.output.finish())
                .at(&part.path)
        })
    }
}
