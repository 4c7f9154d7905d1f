//! A feed that starts where its client asks, perhaps with the tables first. Every port that
//! resumes uses it.

use std::{io, net::SocketAddr, sync::Arc};

use tokio::task::{JoinHandle, spawn_blocking};

use super::{Documents, Feed, Interest, Parcel, Pipeline, documents::Renderer};
use crate::event::Event;

/// How much text one step through the tables makes.
const STEP_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Now,
    /// 0 is the oldest message kept.
    After(u64),
    Snapshot,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("position {asked} is beyond the journal's end at {newest}, so it belongs to another journal")]
pub struct UnknownPosition {
    asked: u64,
    newest: u64,
}

pub enum Delivery {
    /// Part of the snapshot. Its positions mean nothing.
    Tables(Documents),
    /// Nothing but the position has changed, as at the end of the snapshot.
    Progress,
    Stream(Parcel),
}

struct Tables {
    events: Box<dyn Iterator<Item = Event> + Send>,
    renderer: Renderer,
}

impl Tables {
    fn start_step(mut self) -> JoinHandle<(Documents, Tables)> {
        spawn_blocking(move || {
            while self.renderer.bytes() < STEP_BYTES
                && let Some(event) = self.events.next()
            {
                self.renderer.push(0, &event);
            }
            (self.renderer.take(), self)
        })
    }
}

pub struct Subscription {
    feed: Feed,
    /// The next step through the snapshot.
    tables: Option<JoinHandle<(Documents, Tables)>>,
}

impl Pipeline {
    /// The position that a client's `After` stands for.
    pub fn resolve(&self, after: u64) -> Result<u64, UnknownPosition> {
        match (after, self.journal.position()) {
            (0, _) => Ok(self.journal.oldest_position() - 1),
            (asked, newest) if asked > newest => Err(UnknownPosition { asked, newest }),
            _ => Ok(after),
        }
    }
}

impl Subscription {
    /// `port` names the listener.
    pub fn open(
        pipeline: &Arc<Pipeline>,
        port: &'static str,
        address: SocketAddr,
        interest: Interest,
        start: Start,
    ) -> Result<Subscription, UnknownPosition> {
        let (position, tables) = match start {
            Start::Now => (pipeline.journal.position(), None),
            Start::After(after) => (pipeline.resolve(after)?, None),
            Start::Snapshot => {
                let snapshot = pipeline.with_ledger(|ledger| ledger.snapshot());
                let position = snapshot.position;
                let events =
                    Box::new(snapshot.into_filtered_events(pipeline.identity.clone(), interest.filters.clone()));
                (position, Some(Tables { events, renderer: Renderer::new(interest.format) }.start_step()))
            }
        };
        Ok(Subscription { feed: pipeline.subscribe(port, address, interest, position), tables })
    }

    /// From where a client could resume after all that it has been given; `None` within the snapshot.
    pub fn position(&mut self) -> Option<u64> {
        self.tables.is_none().then(|| self.feed.settle())
    }

    /// What comes next; `None` after the collector's last event. Cancel-safe.
    pub async fn next(&mut self) -> io::Result<Option<Delivery>> {
        let Some(step) = &mut self.tables else { return Ok(self.feed.next().await?.map(Delivery::Stream)) };
        let finished = step.await;
        self.tables = None;
        let (documents, tables) = finished?;
        if documents.count() == 0 {
            return Ok(Some(Delivery::Progress));
        }
        self.tables = Some(tables.start_step());
        Ok(Some(Delivery::Tables(documents)))
    }
}
