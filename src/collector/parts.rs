//! The running parts, as the data tree sees them.

use std::sync::Arc;

use crate::{
    config::Config,
    query::{Live, PeerInfo},
    source::peers::Peers,
};

pub struct Parts {
    pub config: Arc<Config>,
    pub peers: Peers,
}

impl Live for Parts {
    fn config(&self) -> Arc<Config> {
        self.config.clone()
    }

    fn peers(&self) -> Vec<PeerInfo> {
        self.peers.snapshot()
    }
}
