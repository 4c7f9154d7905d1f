#!/bin/bash
# Makes the Debian package, and prints its path. Needs cargo-deb and dpkg-dev.
# Usage: build.sh [BINARY [DIRECTORY]]    By default it builds the binary, and writes to target/debian.
set -euo pipefail
root=$(realpath "$(dirname "$0")/../..")
output=$(realpath -m "${2:-$root/target/debian}")

# A target directory of its own, so that the binary given is neither stripped nor replaced.
stage=$(mktemp -d)
trap 'rm -r "$stage"' EXIT
mkdir -p "$stage/release/completions" "$output"
binary=$stage/release/xfbmon
if (($#)); then
    cp "$1" "$binary"
else
    cargo build --locked --release --manifest-path "$root/Cargo.toml" --target-dir "$root/target"
    cp "$root/target/release/xfbmon" "$binary"
fi

"$binary" man --dir "$stage/release/man"
gzip -9n "$stage"/release/man/*
for shell in bash fish zsh; do
    "$binary" completions "$shell" >"$stage/release/completions/$shell"
done
cd "$root"
# The system's gzip is quick even if cargo-deb was built without optimisation.
CARGO_TARGET_DIR=$stage cargo deb --no-build --locked --compress-type gz --compress-system --output "$output/"
