//! The journal's one writer.

use std::{
    fs::File,
    os::unix::fs::FileExt,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use super::{Block, Journal, Segment, StorageError, files::At, frame, numbers::Numbers};
use crate::event::{Event, Timestamp};

const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);
/// Retention removes whole segments, so none may span much of the greatest age.
const SEGMENTS_PER_MAX_AGE: u32 = 8;

struct OpenSegment {
    file: Arc<File>,
    first: u64,
    bytes: u64,
    started: Timestamp,
}

struct Outage {
    first_lost: u64,
    last_complaint: Instant,
}

pub struct Appender {
    journal: Arc<Journal>,
    numbers: Numbers,
    /// Each run starts its own segment, so nothing is ever written after a torn frame.
    segment: Option<OpenSegment>,
    buffer: Vec<u8>,
    outage: Option<Outage>,
}

impl Appender {
    pub(super) fn new(journal: Arc<Journal>, numbers: Numbers) -> Appender {
        Appender { journal, numbers, segment: None, buffer: Vec::new(), outage: None }
    }

    /// A sequence number for an event of this collector's own, which must be appended next.
    pub fn next_seq(&mut self) -> u64 {
        self.numbers.seq += 1;
        self.numbers.seq
    }

    pub fn last_seq(&self) -> u64 {
        self.numbers.seq
    }

    /// Gives the events their positions and writes them. If the disk refuses, that is logged and
    /// counted, and those positions are a gap to later readers.
    pub fn append(&mut self, events: Vec<Event>, now: Timestamp) -> Block {
        let block = Block { first: self.numbers.position + 1, written: now, events };
        self.numbers.position = block.end() - 1;
        let written = self.write(&block);
        let noted = self.journal.numbers.write(self.numbers, false);

        let mut index = self.journal.index.lock();
        index.position = self.numbers.position;
        if let (Ok(()), Some(open)) = (&written, &self.segment) {
            if index.segments.back().is_some_and(|last| last.first == open.first) {
                index.segments.pop_back();
            }
            index.segments.push_back(Segment { first: open.first, bytes: open.bytes, last_written: now });
            if index.unsynced.last().is_none_or(|(first, _)| *first != open.first) {
                index.unsynced.push((open.first, open.file.clone()));
            }
        }
        drop(index);
        self.report(written.and(noted), block.first);
        block
    }

    fn write(&mut self, block: &Block) -> Result<(), StorageError> {
        let retention = self.journal.retention;
        let has_room = |open: &OpenSegment| {
            let is_young =
                retention.max_age.is_none_or(|age| block.written.since(open.started) < age / SEGMENTS_PER_MAX_AGE);
            open.bytes == 0 || (open.bytes < retention.segment_bytes && is_young)
        };
        let open = match self.segment.take().filter(has_room) {
            Some(open) => open,
            None => {
                let path = self.journal.segment_path(block.first);
                OpenSegment {
                    file: Arc::new(File::create(&path).at(&path)?),
                    first: block.first,
                    bytes: 0,
                    started: block.written,
                }
            }
        };
        let open = self.segment.insert(open);
        self.buffer.clear();
        if open.bytes == 0 {
            self.buffer.extend(frame::file_header());
        }
        frame::encode(block.first, block.written, &block.events, &mut self.buffer);
        // By offset: the next frame overwrites whatever a failed write left.
        match open.file.write_all_at(&self.buffer, open.bytes) {
            Ok(()) => open.bytes += self.buffer.len() as u64,
            Err(error) => return Err(error).at(&self.journal.segment_path(open.first)),
        }
        Ok(())
    }

    fn report(&mut self, result: Result<(), StorageError>, first: u64) {
        let Err(error) = result else {
            if let Some(outage) = self.outage.take() {
                tracing::warn!(
                    "the journal is written again; it lacks positions {} to {}",
                    outage.first_lost,
                    first - 1
                );
            }
            return;
        };
        self.journal.write_errors.fetch_add(1, Relaxed);
        if self.outage.as_ref().is_none_or(|outage| outage.last_complaint.elapsed() >= COMPLAINT_INTERVAL) {
            let first_lost = self.outage.as_ref().map_or(first, |outage| outage.first_lost);
            self.outage = Some(Outage { first_lost, last_complaint: Instant::now() });
            tracing::error!(
                "cannot write the journal: {error}. Sessions and live subscribers go on, but dumps and lagging \
                 subscribers will have a gap from position {first_lost} until this is fixed"
            );
        }
    }

    /// Syncs, and notes that nothing was lost.
    pub fn close(self) -> Result<(), StorageError> {
        self.journal.sync()?;
        self.journal.numbers.write(self.numbers, true)?;
        self.journal.numbers.sync()
    }
}
