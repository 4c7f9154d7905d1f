//! The sending half of a session, which linked replies share with all others.

use std::{io, pin::Pin, sync::Arc, time::Duration};

use tokio::{
    io::{AsyncWrite, AsyncWriteExt},
    sync::{Mutex, OwnedMutexGuard},
};

use super::{BASE, framing::Framing};

pub type Output = Pin<Box<dyn AsyncWrite + Send>>;
pub const REPLY_END: &[u8] = b"</rpc-reply>";

/// The start tag of a reply. Each part is attributes, with a space before each.
pub fn reply_start(echoed: &str, own: &str) -> Vec<u8> {
    format!("<rpc-reply xmlns=\"{BASE}\"{echoed}{own}>").into_bytes()
}

pub struct Wire {
    output: Output,
    pub framing: Framing,
    /// For a client that doesn't read.
    patience: Duration,
    /// After a failed write nothing can follow.
    is_broken: bool,
}

impl Wire {
    pub async fn write(&mut self, piece: &[u8], is_last: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.is_broken, true) {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        let mut framed = Vec::with_capacity(piece.len() + 32);
        self.framing.write(piece, is_last, &mut framed);
        tokio::time::timeout(self.patience, self.output.write_all(&framed)).await??;
        self.is_broken = false;
        Ok(())
    }
}

#[derive(Clone)]
pub struct Outlet(Arc<Mutex<Wire>>);

impl Outlet {
    pub fn new(output: Output, patience: Duration) -> Outlet {
        Outlet(Arc::new(Mutex::new(Wire { output, framing: Framing::Delimited, patience, is_broken: false })))
    }

    /// For a message that is written in pieces. Others wait meanwhile.
    pub async fn claim(&self) -> OwnedMutexGuard<Wire> {
        self.0.clone().lock_owned().await
    }

    pub async fn reply(&self, start: &[u8], body: &[u8]) -> io::Result<()> {
        self.claim().await.write(&[start, body, REPLY_END].concat(), true).await
    }
}
