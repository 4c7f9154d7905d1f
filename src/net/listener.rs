//! A TCP listener that admits clients by address and by number.

use std::{
    fmt,
    io::{self, ErrorKind},
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use socket2::{Domain, Socket, Type};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::Semaphore,
};
use tokio_util::task::TaskTracker;

use super::{Connection, Warnings};
use crate::config::Allow;

pub const BACKLOG: i32 = 1024;
/// An error such as having no descriptors would come again at once.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// A listener that couldn't be opened.
#[derive(Debug, thiserror::Error)]
pub struct ListenError {
    /// Its setting, as "section.key".
    pub key: &'static str,
    pub address: SocketAddr,
    pub error: io::Error,
}

impl fmt::Display for ListenError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ListenError { key, address, error } = self;
        write!(f, "cannot listen on {address}: ")?;
        match error.kind() {
            ErrorKind::AddrInUse => write!(
                f,
                "the port is in use. Stop the program that has it (`ss -ltnp 'sport = {}'` names it), or set `{key}` \
                 to another port",
                address.port()
            ),
            ErrorKind::PermissionDenied => write!(
                f,
                "the port is privileged. Allow it with `sudo setcap cap_net_bind_service=+ep $(command -v xfbmon)`, \
                 or set `{key}` to a port above 1023"
            ),
            ErrorKind::AddrNotAvailable => {
                write!(f, "this machine has no such address. Set `{key}` to one that it has")
            }
            _ => write!(f, "{error} (the setting is `{key}`)"),
        }
    }
}

/// Who may connect.
#[derive(Clone)]
pub struct Admission {
    allow: Allow,
    /// Clones share them.
    seats: Arc<Semaphore>,
}

impl Admission {
    pub fn new(allow: Allow, max_clients: usize) -> Admission {
        Admission { allow, seats: Arc::new(Semaphore::new(max_clients)) }
    }
}

pub struct Listener {
    key: &'static str,
    socket: TcpListener,
    address: SocketAddr,
    admission: Admission,
}

impl Listener {
    /// Opens the listener that the setting `key` asks for. It must be called within a tokio runtime.
    pub fn bind(key: &'static str, address: SocketAddr, admission: Admission) -> Result<Listener, ListenError> {
        let open = || {
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
            socket.set_reuse_address(true)?;
            socket.set_nonblocking(true)?;
            socket.bind(&address.into())?;
            socket.listen(BACKLOG)?;
            let socket = TcpListener::from_std(socket.into())?;
            Ok(Listener { key, address: socket.local_addr()?, socket, admission })
        };
        open().map_err(|error| ListenError { key, address, error })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Runs `serve` for each client that is admitted, as one of `clients`. It never returns.
    pub async fn run<F>(self, clients: TaskTracker, serve: impl Fn(Connection) -> F)
    where
        F: Future<Output = io::Result<()>> + Send + 'static,
    {
        let (key, mut warnings) = (self.key, Warnings::new());
        loop {
            let (stream, remote) = accept(&self.socket, key, &mut warnings).await;
            if !self.admission.allow.permits(remote.ip()) {
                warnings.warn(format_args!("{key}: refused {remote}, which `allow` doesn't cover"));
                continue;
            }
            let Ok(seat) = self.admission.seats.clone().try_acquire_owned() else {
                warnings.warn(format_args!("{key}: refused {remote}: too many clients"));
                continue;
            };
            let served = serve(Connection::new(stream, remote));
            clients.spawn(async move {
                if let Err(error) = served.await {
                    tracing::debug!("{key}: {remote}: {error}");
                }
                drop(seat);
            });
        }
    }
}

/// The next connection, whatever errors come first. An IPv4-mapped address becomes IPv4.
pub async fn accept(listener: &TcpListener, key: &str, warnings: &mut Warnings) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, remote)) => return (stream, SocketAddr::new(remote.ip().to_canonical(), remote.port())),
            Err(error) => {
                warnings.warn(format_args!("{key}: cannot accept a connection: {error}"));
                tokio::time::sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }
}
