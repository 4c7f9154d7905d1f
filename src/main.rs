//! The `xfbmon` command.

fn main() {}
