//! The collector as a user sees it: the `xfbmon` binary, scripted routers, sockets and files.

#[path = "../support/mod.rs"]
mod support;
