//! A load, and how a collector is timed under it.

use std::fmt;
use std::net::SocketAddr;
use std::thread;
use std::time::Instant;

use crate::support::load::{Load, routes_after};
use crate::support::{Process, Router, wait_for};

const STANDARD_PEERS: u8 = 4;

/// A running collector that accepts a scenario's peers.
pub trait Contender {
    fn process(&self) -> &Process;

    /// Where this peer connects.
    fn bgp_address(&self, peer: &Peer) -> SocketAddr;

    /// Returns once every UPDATE has been put out.
    fn wait_until_done(&mut self, scenario: &Scenario);

    /// How many routes it holds. Asked after the measurement, so it may be slow.
    fn routes(&self) -> usize;
}

pub struct Peer {
    pub address: String,
    pub asn: u32,
}

/// Peers that all send the same UPDATEs at once, as fast as they are taken.
pub struct Scenario {
    pub description: String,
    pub peers: Vec<Peer>,
    /// Summed over all peers, like `routes`.
    pub updates: usize,
    pub routes: usize,
    /// What each peer sends.
    pub bytes: Vec<u8>,
}

impl Scenario {
    pub fn standard() -> Scenario {
        let load = Load::standard();
        let peer = |n| Peer { address: format!("127.0.0.{}", 2 + n), asn: 64500 + u32::from(n) };
        let peers: Vec<Peer> = (0..STANDARD_PEERS).map(peer).collect();
        let source = match load.generated {
            true => "GENERATED load, since the corpus was not found (see XFBMON_SHARED)",
            false => "Real load",
        };
        Scenario {
            description: format!(
                "{source}: {STANDARD_PEERS} peers, each {} routes in {} UPDATEs, then {} UPDATEs",
                routes_after(load.table.iter().map(Vec::as_slice)),
                load.table.len(),
                load.updates.len(),
            ),
            updates: load.message_count() * peers.len(),
            routes: routes_after(load.messages()) * peers.len(),
            bytes: load.bytes(),
            peers,
        }
    }

    /// Measures from the first UPDATE sent to the last put out, then checks the tables.
    pub fn run(&self, mut contender: Box<dyn Contender>) -> Measurement {
        let connect = |peer: &Peer| {
            let router = Router::at(&peer.address).asn(peer.asn);
            wait_for("a session", || router.try_connect(contender.bgp_address(peer)).ok())
        };
        let routers: Vec<Router> = self.peers.iter().map(connect).collect();

        let start = Instant::now();
        thread::scope(|scope| {
            for router in &routers {
                scope.spawn(|| router.send(&self.bytes));
            }
            contender.wait_until_done(self);
        });
        let measurement = Measurement {
            wall: start.elapsed().as_secs_f64(),
            cpu: contender.process().cpu_time().as_secs_f64(),
            memory: contender.process().peak_rss() as f64 / 1e6,
        };
        assert!(routers.iter().all(Router::is_up), "a session was lost");
        assert_eq!(contender.routes(), self.routes, "routes held");
        measurement
    }
}

/// Times in seconds, peak resident memory in MB.
#[derive(Clone, Copy)]
pub struct Measurement {
    pub wall: f64,
    pub cpu: f64,
    pub memory: f64,
}

impl Measurement {
    /// The median of each figure.
    pub fn median(samples: &[Measurement]) -> Measurement {
        let median = |figure: fn(&Measurement) -> f64| {
            let mut values: Vec<f64> = samples.iter().map(figure).collect();
            values.sort_by(f64::total_cmp);
            values[values.len() / 2]
        };
        Measurement { wall: median(|m| m.wall), cpu: median(|m| m.cpu), memory: median(|m| m.memory) }
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CPU {:.2} s, wall {:.2} s, peak {:.0} MB", self.cpu, self.wall, self.memory)
    }
}
