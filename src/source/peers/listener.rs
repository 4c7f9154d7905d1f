//! Accepts connections and hands each to its router's task.

use std::sync::Arc;

use tokio::net::TcpListener;

use super::registry::Registry;
use crate::net::{Warnings, accept};

pub(super) async fn run(listener: TcpListener, registry: Arc<Registry>) {
    let (mut refusals, mut errors) = (Warnings::new(), Warnings::new());
    loop {
        let (stream, remote) = accept(&listener, "bgp.listen", &mut errors).await;
        if let Err(refusal) = registry.admit(remote.ip(), stream) {
            refusals.warn(format_args!("refused a BGP connection from {}: {refusal}", remote.ip()));
        }
    }
}
