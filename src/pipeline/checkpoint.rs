//! The tables as the last run left them: a checkpoint file, and the journal after it.

use std::{io::ErrorKind, ops::Bound, sync::Arc};

use super::{Ledger, Pipeline, Snapshot};
use crate::{
    event::{Event, Report, SessionState, StateChange, Timestamp},
    journal::{
        Entry, Journal, StorageError,
        snapshot_file::{self, SnapshotReader},
    },
    rib::Keeping,
};

/// Saves the tables, and tells the position from which the journal is still needed.
pub fn write(pipeline: &Pipeline) -> (u64, Result<(), StorageError>) {
    // Sessions without a table are in it too, so that their end can be reported after a crash.
    let snapshot =
        pipeline.with_ledger(|ledger| ledger.snapshot_of(ledger.rib.tables(Bound::Unbounded).map(|(_, table)| table)));
    let position = snapshot.position;
    let path = pipeline.journal.checkpoint_path();
    // A checkpoint must not be ahead of the journal after a power cut.
    let written = pipeline.journal.sync().and_then(|()| {
        snapshot_file::write(&path, position, snapshot.time, snapshot.into_events(pipeline.identity.clone()))
    });
    (position, written)
}

pub struct Recovered {
    pub(super) ledger: Ledger,
    pub(super) checkpoint_position: u64,
    /// False if part of the record was missing, so that the tables may be wrong.
    whole: bool,
}

impl Recovered {
    pub fn load(journal: &Arc<Journal>, seq: u64) -> Result<Recovered, StorageError> {
        let empty = || Recovered {
            ledger: Ledger { position: journal.position(), seq, ..Ledger::default() },
            checkpoint_position: 0,
            whole: true,
        };
        let mut recovered = empty();
        match recovered.read_checkpoint(journal) {
            Err(StorageError::Io { source, .. }) if source.kind() == ErrorKind::NotFound => {}
            Err(error @ StorageError::Damaged { .. }) => {
                tracing::warn!("{error}; reading the whole journal instead");
                recovered = empty();
            }
            result => result?,
        }
        let mut cursor = journal.cursor_after(recovered.checkpoint_position);
        while let Some(entry) = cursor.read()? {
            match entry {
                Entry::Events(block) => recovered.replay(block.events),
                Entry::Gap { .. } => recovered.whole = false,
            }
        }
        Ok(recovered)
    }

    fn read_checkpoint(&mut self, journal: &Journal) -> Result<(), StorageError> {
        let mut reader = SnapshotReader::open(&journal.checkpoint_path())?;
        while let Some(events) = reader.read()? {
            self.replay(events);
        }
        if reader.position > journal.position() {
            return Err(StorageError::Damaged { path: journal.checkpoint_path() });
        }
        self.checkpoint_position = reader.position;
        Ok(())
    }

    fn replay(&mut self, events: Vec<Event>) {
        for mut event in events {
            let unlabelled = event.as_message().is_some_and(|message| {
                message.labels().is_empty() && message.routes().is_some_and(|routes| routes.count() > 0)
            });
            self.ledger.rib.apply(&mut event, if unlabelled { Keeping::Nothing } else { Keeping::Labelled });
        }
    }

    /// The tables at the end of the last run, if they are certain.
    pub fn snapshot(&self) -> Option<Snapshot> {
        self.whole.then(|| self.ledger.snapshot())
    }

    /// The end of each session that a crash left open, so that no reader keeps its routes.
    pub(super) fn interrupted_sessions(&self) -> impl Iterator<Item = Event> {
        self.ledger.rib.tables(Bound::Unbounded).map(|(_, table)| {
            let change = StateChange {
                peering: table.peering.clone(),
                old: SessionState::ESTABLISHED,
                new: SessionState::IDLE,
                reason: 0,
                cause: Some("the collector ended without closing this session".to_owned()),
            };
            // The collector's name, and so the origin, may have changed since.
            Event { origin: table.origin.clone(), ..Event::status(Timestamp::now(), Report::SessionChange(change)) }
        })
    }
}
