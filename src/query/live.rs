//! What the tree needs to know of the parts of a collector that lie above it.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::Arc,
};

use super::{DumpError, DumpOrder};
use crate::{
    bgp::Family,
    config::Config,
    event::{LinkStatus, SessionState, Timestamp},
    pipeline::Pipeline,
};

pub trait Live: Send + Sync {
    fn config(&self) -> Arc<Config>;
    /// By address.
    fn peers(&self) -> Vec<PeerInfo>;
    fn chains(&self) -> Vec<ChainInfo>;
    /// Starts a RIB dump. It blocks while the tables are spooled.
    fn dump(&self, pipeline: &Pipeline) -> Result<DumpOrder, DumpError>;
}

/// One link to an upstream, as it stands.
#[derive(Clone, Debug)]
pub struct ChainInfo {
    /// As in the settings.
    pub address: String,
    pub kind: &'static str,
    pub link: LinkStatus,
    /// The upstream's own origin.
    pub collector: Option<Arc<str>>,
    pub position: Option<u64>,
    pub duplicates: u64,
    pub gaps: u64,
    /// Other links' messages wait for it.
    pub is_awaited: bool,
    pub last_error: Option<String>,
}

/// One router, as it stands.
#[derive(Clone, Debug, PartialEq)]
pub struct PeerInfo {
    pub address: IpAddr,
    /// The router's port on the current or last connection; before any, the configured one.
    pub port: u16,
    /// From the router's OPEN, else from the settings, else 0.
    pub asn: u32,
    pub state: SessionState,
    pub bgp_id: Option<Ipv4Addr>,
    pub description: Option<String>,
    /// Absent while the session is down.
    pub established_since: Option<Timestamp>,
    pub last_up: Option<Timestamp>,
    pub last_down: Option<Timestamp>,
    pub last_message: Option<Timestamp>,
    /// Over all its sessions.
    pub messages_received: u64,
    /// How often an established session has ended.
    pub resets: u64,
    pub last_error: Option<String>,
    /// As negotiated; absent while the session is down.
    pub hold_time: Option<u16>,
    /// As negotiated; empty while the session is down.
    pub families: Vec<Family>,
}
