//! One client's connection.

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, Interest, ReadBuf},
    net::TcpStream,
};

/// How soon a silent connection is probed, to find a client that has vanished.
const PROBE_AFTER: Duration = Duration::from_secs(60);
const LINGER: Duration = Duration::from_secs(1);

pub struct Connection {
    stream: TcpStream,
    pub remote: SocketAddr,
    /// The other side has closed its half.
    silent: bool,
}

impl Connection {
    pub fn new(stream: TcpStream, remote: SocketAddr) -> Connection {
        // These fail only on a connection that is gone already, which its first use will show.
        let _ = stream.set_nodelay(true);
        let _ = SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER));
        Connection { stream, remote, silent: false }
    }

    async fn discard_input(&mut self) -> io::Result<()> {
        while !self.silent {
            self.silent = self.read(&mut [0; 512]).await? == 0;
        }
        Ok(())
    }

    /// Ignores what the client sends, until it is gone. One that only closed its sending half is
    /// still there. Cancel-safe.
    pub async fn gone(&mut self) {
        if self.discard_input().await.is_ok() {
            let _ = self.stream.ready(Interest::ERROR).await;
        }
    }

    /// Ends in order. Closing with unread input would reset the connection and lose our last words.
    pub async fn close(mut self) -> io::Result<()> {
        self.shutdown().await?;
        tokio::time::timeout(LINGER, self.discard_input()).await.unwrap_or(Ok(()))
    }
}

impl AsyncRead for Connection {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
