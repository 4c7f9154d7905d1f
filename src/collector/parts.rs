//! The running parts, as the data tree sees them.

use std::sync::Arc;

use crate::{
    config::Config,
    query::{ChainInfo, Live, PeerInfo},
    source::{chain::Chains, peers::Peers},
};

pub struct Parts {
    pub config: Arc<Config>,
    pub peers: Peers,
    pub chains: Chains,
}

impl Live for Parts {
    fn config(&self) -> Arc<Config> {
        self.config.clone()
    }

    fn peers(&self) -> Vec<PeerInfo> {
        self.peers.snapshot()
    }

    fn chains(&self) -> Vec<ChainInfo> {
        self.chains.snapshot()
    }
}
