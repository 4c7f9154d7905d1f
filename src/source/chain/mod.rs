//! Links to upstream collectors: one task each, which reconnects for ever.

mod bgpmon;
mod monitor;
mod nats;
mod xfbmon;

use std::sync::Arc;

use monitor::{Monitor, Standing};
use parking_lot::Mutex;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::merge::{Junction, LinkSettings};
use crate::{
    config::{ChainKind, Config, NatsRole},
    filter::Filters,
    pipeline::{Pipeline, queue::Queue},
    query::ChainInfo,
};

struct Entry {
    standing: Arc<Mutex<Standing>>,
    /// Its place in the junction, if its messages have numbers to be merged by.
    link: Option<usize>,
}

/// A handle to the running links. Its clones are all the same.
#[derive(Clone)]
pub struct Chains {
    entries: Arc<[Entry]>,
    junction: Junction,
    closing: CancellationToken,
    tasks: TaskTracker,
}

impl Chains {
    /// It must be called within a tokio runtime.
    pub fn start(config: &Config, pipeline: &Pipeline, queue: &Queue) -> Chains {
        let merged = config.chains.iter().filter(|chain| chain.kind == ChainKind::Xfbmon);
        let links = merged.map(|chain| LinkSettings {
            key: chain.key(),
            name: chain.address.clone(),
            filters: Filters::new(chain.filters.iter().cloned()),
            patience: chain.patience,
            has_snapshots: true,
        });
        let relayed = config.nats.as_ref().filter(|nats| nats.role == NatsRole::Consume);
        let links = links.chain(relayed.map(nats::link_settings));
        let junction = Junction::new(pipeline, queue.clone(), links.collect());
        let (closing, tasks) = (CancellationToken::new(), TaskTracker::new());
        tasks.spawn(closing.clone().run_until_cancelled_owned(junction.clone().run()));
        let mut next_link = 0;
        let entries = config.chains.iter().map(|chain| {
            if chain.kind == ChainKind::Bgpmon {
                let identity = &pipeline.identity;
                let monitor = Monitor::new(&chain.address, "bgpmon", identity.reporter, queue.writer());
                let entry = Entry { standing: monitor.standing(), link: None };
                let link = bgpmon::Link::new(chain, &config.chains, identity.origin.clone(), monitor, queue.writer());
                tasks.spawn(closing.clone().run_until_cancelled_owned(link.run()));
                return entry;
            }
            let link = next_link;
            next_link += 1;
            let monitor = Monitor::new(&chain.address, "xfbmon", pipeline.identity.reporter, queue.writer());
            let entry = Entry { standing: monitor.standing(), link: Some(link) };
            tasks.spawn(closing.clone().run_until_cancelled_owned(xfbmon::run(
                chain.clone(),
                junction.port(link),
                monitor,
            )));
            entry
        });
        let mut entries: Vec<Entry> = entries.collect();
        if let Some(settings) = relayed {
            let monitor = Monitor::new(&nats::name(settings), "nats", pipeline.identity.reporter, queue.writer());
            entries.push(Entry { standing: monitor.standing(), link: Some(next_link) });
            let link = nats::run(settings.clone(), junction.port(next_link), monitor);
            tasks.spawn(closing.clone().run_until_cancelled_owned(link));
        }
        Chains { entries: entries.into(), junction, closing, tasks }
    }

    /// In the order of the settings.
    pub fn snapshot(&self) -> Vec<ChainInfo> {
        let info = |entry: &Entry| {
            let mut info = entry.standing.lock().info();
            if let Some(figures) = entry.link.map(|link| self.junction.figures(link)) {
                (info.position, info.link.messages) = (figures.position, figures.messages);
                (info.duplicates, info.gaps, info.is_awaited) = (figures.duplicates, figures.gaps, figures.is_awaited);
            }
            info
        };
        self.entries.iter().map(info).collect()
    }

    /// Afterwards no link writes to the queue, and their last positions are in it.
    pub async fn shutdown(&self) {
        self.closing.cancel();
        self.tasks.close();
        self.tasks.wait().await;
        self.junction.close();
    }
}
