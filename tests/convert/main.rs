//! `xfbmon convert` and `xfbmon replay`, as a user sees them.

#[path = "../support/mod.rs"]
mod support;

mod bmp;
mod captures;
mod command;
mod families;
mod mrt;
mod replay;
mod run;
mod xfb;
