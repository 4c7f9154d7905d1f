//! The routers that have a task, and the ranges through which more may come.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::task::JoinHandle;

use super::PeerInfo;
use super::task::{Handle, Task};
use crate::config::{Collector, Peer, PeerAddress};
use crate::pipeline::queue::Queue;
use crate::session::Cease;

/// The most routers that may be known through ranges at a time.
const MAX_DYNAMIC_PEERS: usize = 4096;

/// Why a connection is closed without a word.
#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("no [[peer]] has this address")]
    Unknown,
    #[error("{MAX_DYNAMIC_PEERS} routers have already come in through ranges")]
    Full,
    #[error("its earlier connections are still waiting")]
    Busy,
    #[error("the collector is shutting down")]
    Stopping,
}

pub(super) struct Registry {
    collector: Collector,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Absent after shutdown, so that the queue's reader sees its end.
    queue: Option<Queue>,
    ranges: Vec<Arc<Peer>>,
    routers: BTreeMap<IpAddr, Handle>,
    /// How many of `routers` came in through a range.
    dynamic: usize,
}

impl Registry {
    pub fn new(collector: &Collector, queue: Queue) -> Arc<Registry> {
        let state = Mutex::new(State { queue: Some(queue), ..State::default() });
        Arc::new(Registry { collector: collector.clone(), state })
    }

    /// Starts a router's session, or opens a range.
    pub fn add(self: &Arc<Self>, peer: Peer) {
        let mut state = self.state.lock();
        match (peer.address, &state.queue) {
            (PeerAddress::Single(address), Some(queue)) => {
                let handle = Task::spawn(address, Arc::new(peer), &self.collector, queue, self);
                state.routers.insert(address, handle);
            }
            (PeerAddress::Range(_), Some(_)) => state.ranges.push(Arc::new(peer)),
            (_, None) => {}
        }
    }

    /// Gives a connection to its router, whose task is started if only a range covers it.
    pub fn admit(self: &Arc<Self>, address: IpAddr, stream: TcpStream) -> Result<(), Refusal> {
        let state = &mut *self.state.lock();
        let queue = state.queue.as_ref().ok_or(Refusal::Stopping)?;
        if !state.routers.contains_key(&address) {
            let covering = state.ranges.iter().filter(|range| range.address.prefix().contains(&address));
            let range = covering.max_by_key(|range| range.address.prefix().prefix_len()).ok_or(Refusal::Unknown)?;
            if state.dynamic >= MAX_DYNAMIC_PEERS {
                return Err(Refusal::Full);
            }
            state.dynamic += 1;
            state.routers.insert(address, Task::spawn(address, range.clone(), &self.collector, queue, self));
        }
        state.routers[&address].connections.try_send(stream).map_err(|_| Refusal::Busy)
    }

    /// Drops a router that came in through a range, unless a connection is on its way to it.
    pub fn forget(&self, address: IpAddr) -> bool {
        let mut state = self.state.lock();
        let nothing_waits = |router: &Handle| router.connections.capacity() == router.connections.max_capacity();
        let forgotten = state.queue.is_some() && state.routers.get(&address).is_some_and(nothing_waits);
        if forgotten {
            state.routers.remove(&address);
            state.dynamic -= 1;
        }
        forgotten
    }

    pub fn snapshot(&self) -> Vec<PeerInfo> {
        self.state.lock().routers.values().map(Handle::info).collect()
    }

    pub fn reset(&self, address: IpAddr) -> bool {
        let state = self.state.lock();
        let router = state.routers.get(&address).filter(|_| state.queue.is_some());
        router.map(|router| router.order(Cease::Reset)).is_some()
    }

    /// Tells every task to end, and returns them to be waited for.
    pub fn stop_all(&self, cease: Cease) -> Vec<JoinHandle<()>> {
        let mut state = self.state.lock();
        state.queue = None;
        let stop = |router: &mut Handle| {
            router.order(cease);
            router.task.take()
        };
        state.routers.values_mut().filter_map(stop).collect()
    }
}
