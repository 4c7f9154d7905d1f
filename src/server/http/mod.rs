//! The HTTP port.

mod metrics;

use std::{io, sync::Arc, time::Duration};

use axum::{Router, routing::get};
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio_util::sync::CancellationToken;

use crate::{
    net::Connection,
    query::Tree,
    sink::{archive::ArchiveProgress, nats::PublishProgress},
};

pub const MAX_CLIENTS: usize = 1024;
/// For a request's head, and for the wait between requests.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_HEAD_BYTES: usize = 64 << 10;

/// What the pages are made from.
pub struct Site {
    pub tree: Tree,
    pub archive: Arc<ArchiveProgress>,
    pub nats: Option<Arc<PublishProgress>>,
}

pub fn router(site: Site) -> Router {
    Router::new().route("/metrics", get(metrics::page)).with_state(Arc::new(site))
}

pub async fn serve(connection: Connection, router: Router, stopping: CancellationToken) -> io::Result<()> {
    let served = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(MAX_HEAD_BYTES)
        .half_close(true)
        .serve_connection(TokioIo::new(connection), TowerToHyperService::new(router));
    stopping.run_until_cancelled(served).await.unwrap_or(Ok(())).map_err(io::Error::other)
}
