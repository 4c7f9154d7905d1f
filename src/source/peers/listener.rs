//! Accepts connections and hands each to its router's task.

use std::fmt::Arguments;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;

use super::registry::Registry;

/// An error such as having no descriptors would come again at once.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);
const LOG_PERIOD: Duration = Duration::from_secs(60);
const LINES_PER_PERIOD: u64 = 10;

pub(super) async fn run(listener: TcpListener, registry: Arc<Registry>) {
    let (mut refusals, mut errors) = (Warnings::new(), Warnings::new());
    loop {
        match listener.accept().await {
            Ok((stream, remote)) => {
                let address = remote.ip().to_canonical();
                if let Err(refusal) = registry.admit(address, stream) {
                    refusals.warn(format_args!("refused a BGP connection from {address}: {refusal}"));
                }
            }
            Err(error) => {
                errors.warn(format_args!("cannot accept a BGP connection: {error}"));
                tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }
}

/// Warnings that others can cause, at a rate that can't flood the log.
struct Warnings {
    period_start: Instant,
    count: u64,
}

impl Warnings {
    fn new() -> Warnings {
        Warnings { period_start: Instant::now(), count: 0 }
    }

    fn warn(&mut self, line: Arguments<'_>) {
        let mut unlogged = None;
        if self.period_start.elapsed() >= LOG_PERIOD {
            unlogged = self.count.checked_sub(LINES_PER_PERIOD).filter(|count| *count > 0);
            *self = Warnings::new();
        }
        self.count += 1;
        if self.count <= LINES_PER_PERIOD {
            tracing::warn!(unlogged, "{line}");
        }
    }
}
