//! Real routers peer with `xfbmon run`: BIRD 2, FRR, GoBGP and ExaBGP, from Debian's packages.
//!
//! Run as root: `cargo test --test lab -- --ignored`. Each test has a [`network`] of its own, drives
//! one of the [`routers`], and reads the collector's stream through a [`lab::Lab`].

#[path = "../support/mod.rs"]
mod support;

macro_rules! lab_tests {
    ($($name:ident: $scenario:expr;)*) => {$(
        #[test]
        #[ignore = "needs root and the routers"]
        fn $name() {
            $scenario
        }
    )*};
}

mod command;
mod lab;
mod manual;
mod network;
mod peering;
mod routers;
