//! What all listeners have in common: binding, admission, and errors that say what to do.

mod connection;
mod listener;
mod warnings;

pub use connection::Connection;
pub use listener::{Admission, BACKLOG, ListenError, Listener, accept};
pub use warnings::Warnings;
