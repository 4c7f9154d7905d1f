//! `xfbmon run`: a collector, until a signal stops it.

use std::path::{Path, PathBuf};

use tracing::level_filters::LevelFilter;

use super::settings::{DEFAULT_FILE, FLAGS_FOR_KEYS, Flags};
use super::{Failure, process};
use crate::collector::Collector;
use crate::config::Config;

const NO_SETTINGS: &str = "there is no xfbmon.toml in this directory, and no flags were given. Try one of:
  xfbmon run --asn 64496 --peer 192.0.2.1    peer with a router
  xfbmon run -c FILE                         use a settings file
  xfbmon demo                                see it work without a router";

/// Peer with routers, stream their messages and archive them
///
/// SIGTERM or Ctrl-C stops it cleanly, and a second one at once. Logs go to standard error; RUST_LOG=debug shows more.
#[derive(clap::Args)]
pub(super) struct Args {
    /// The settings file [default: xfbmon.toml]
    #[arg(short, long, value_name = "FILE", conflicts_with = "flags")]
    config: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
}

pub(super) fn main(args: &Args) -> Result<(), Failure> {
    let config = match &args.config {
        Some(file) => Config::load(file)?,
        None if args.flags.are_given() => args.flags.to_config()?,
        None if Path::new(DEFAULT_FILE).exists() => Config::load(DEFAULT_FILE)?,
        None => return Err(NO_SETTINGS.into()),
    };
    process::serve(LevelFilter::INFO, async |stop| {
        let collector = match Collector::start(config).await {
            Err(error) if args.flags.are_given() => return Err(format!("{error}\n({FLAGS_FOR_KEYS})").into()),
            started => started?,
        };
        stop.cancelled().await;
        collector.stop().await;
        Ok(())
    })
}
