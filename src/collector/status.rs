//! The periodic status messages, which also serve subscribers as a heartbeat.

use std::{sync::Arc, time::Duration};

use crate::{
    event::{Event, LinkStatus, Report, SessionStatus, Timestamp},
    pipeline::{
        Pipeline,
        queue::{Batch, Writer},
    },
    query::PeerInfo,
    source::peers::Peers,
};

pub async fn report(interval: Duration, pipeline: Arc<Pipeline>, peers: Peers, mut writer: Writer) {
    loop {
        tokio::time::sleep(interval).await;
        writer.ready().await;
        let (pipeline, peers) = (pipeline.clone(), peers.clone());
        if let Ok(events) = tokio::task::spawn_blocking(move || reports(&pipeline, &peers)).await {
            writer.send(Batch::of(events));
        }
    }
}

fn reports(pipeline: &Pipeline, peers: &Peers) -> Vec<Event> {
    let now = Timestamp::now();
    let sessions = peers.snapshot().iter().map(|info| session(info, pipeline, now)).collect();
    let reports = [Report::Queues(pipeline.queues()), Report::Sessions(sessions), Report::Chains(Vec::new())];
    reports.map(|report| Event::status(now, report)).into()
}

fn session(info: &PeerInfo, pipeline: &Pipeline, now: Timestamp) -> SessionStatus {
    let link = LinkStatus {
        address: info.address,
        port: info.port,
        asn: info.asn,
        state: info.state,
        uptime: info.established_since.map_or(0, |since| now.since(since).as_secs()),
        last_up: info.last_up,
        last_down: info.last_down,
        last_message: info.last_message,
        messages: info.messages_received,
        resets: info.resets,
    };
    SessionStatus { link, table: pipeline.table_stats(info.address) }
}
