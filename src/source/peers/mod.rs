//! BGP sessions over TCP: listeners, and one task for each router.
//!
//! [`Peers::bind`] opens the listeners, so that a taken port is found before anything runs.
//! `registry` decides whose an incoming connection is, and `task` drives one
//! [`Session`](crate::session::Session) and feeds its events to the PeerQueue.

mod link;
mod listener;
mod md5;
mod registry;
mod socket;
mod task;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::net::ListenError;
use crate::pipeline::queue::Queue;
use crate::query::PeerInfo;
use crate::session::Cease;
use registry::Registry;

const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(2500);

/// Listeners that are open, and sessions that have yet to start.
pub struct BoundPeers {
    config: Config,
    listeners: Vec<TcpListener>,
    addresses: Arc<[SocketAddr]>,
}

impl BoundPeers {
    /// Starts every session.
    pub fn start(self, queue: Queue) -> Peers {
        let registry = Registry::new(&self.config.collector, queue);
        self.config.peers.into_iter().for_each(|peer| registry.add(peer));
        let closing = CancellationToken::new();
        for listener in self.listeners {
            tokio::spawn(closing.clone().run_until_cancelled_owned(listener::run(listener, registry.clone())));
        }
        Peers { registry, addresses: self.addresses, closing }
    }
}

/// A handle to the running sessions. Its clones are all the same.
#[derive(Clone)]
pub struct Peers {
    registry: Arc<Registry>,
    addresses: Arc<[SocketAddr]>,
    closing: CancellationToken,
}

impl Peers {
    /// Opens the listeners of `[bgp]`. It must be called within a tokio runtime.
    pub fn bind(config: &Config) -> Result<BoundPeers, ListenError> {
        let (addresses, listeners): (Vec<_>, _) = socket::listen_all(config)?.into_iter().unzip();
        Ok(BoundPeers { config: config.clone(), listeners, addresses: addresses.into() })
    }

    /// Where routers can connect.
    pub fn local_addresses(&self) -> &[SocketAddr] {
        &self.addresses
    }

    /// Every router that is configured or has come in through a range, by address.
    pub fn snapshot(&self) -> Vec<PeerInfo> {
        self.registry.snapshot()
    }

    /// Ends one session with a Cease and starts it again. False if there is no such router.
    #[cfg_attr(not(test), expect(dead_code, reason = "no command resets a session yet"))]
    pub fn reset(&self, address: IpAddr) -> bool {
        self.registry.reset(address)
    }

    /// Sends each router a Cease. Afterwards the last events are queued, and nothing here holds the queue.
    pub async fn shutdown(&self) {
        self.closing.cancel();
        let deadline = tokio::time::Instant::now() + SHUTDOWN_TIMEOUT;
        for mut task in self.registry.stop_all(Cease::Shutdown) {
            if tokio::time::timeout_at(deadline, &mut task).await.is_err() {
                task.abort();
            }
        }
    }
}
