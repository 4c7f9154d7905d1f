//! The two ends of a BGP session.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use serde::{Deserialize, Serialize};

/// One end of a session. What isn't known is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Endpoint {
    /// The IP address.
    pub address: IpAddr,
    /// The TCP port.
    pub port: u16,
    /// The AS number.
    pub asn: u32,
}

impl Endpoint {
    /// An end of which nothing is known.
    pub const UNKNOWN: Endpoint = Endpoint { address: IpAddr::V4(Ipv4Addr::UNSPECIFIED), port: 0, asn: 0 };

    /// The end at `socket`. An IPv4-mapped address becomes IPv4.
    pub fn new(socket: SocketAddr, asn: u32) -> Endpoint {
        Endpoint { address: socket.ip().to_canonical(), port: socket.port(), asn }
    }
}

/// A session, seen from the side that records it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peering {
    /// The monitored router.
    pub peer: Endpoint,
    /// The collector.
    pub local: Endpoint,
    /// The router's BGP identifier.
    pub bgp_id: Option<Ipv4Addr>,
}

impl Peering {
    /// The session between `peer` and `local`.
    pub fn new(peer: Endpoint, local: Endpoint) -> Peering {
        Peering { peer, local, bgp_id: None }
    }
}
