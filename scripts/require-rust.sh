#!/bin/sh
# Checks the compiler, and what pgrx needs to read the server's headers.
set -eu
cd "$(dirname "$0")/.."
oldest_rust=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)

rust=$(rustc --version 2>/dev/null | cut -d' ' -f2)
if ! printf '%s\n' "$oldest_rust" "$rust" | sort --version-sort --check=quiet; then
    echo "Rust $oldest_rust or newer is needed (found: ${rust:-none})." >&2
    echo "Install it with rustup (https://rustup.rs), then run this again." >&2
    exit 1
fi
scripts/require-packages.sh gcc libc6-dev clang libclang-dev
