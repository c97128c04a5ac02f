#!/bin/sh
# Usage: require-rust.sh TOOLS-FOLDER
# Checks the compiler, and puts the cargo-pgrx that matches Cargo.toml in TOOLS-FOLDER/bin
# unless PATH has it already.
set -eu
cd "$(dirname "$0")/.."
tools=$1
oldest_rust=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
pgrx=$(sed -n 's/^pgrx = .*"=\([0-9.]*\)".*/\1/p' Cargo.toml)

rust=$(rustc --version 2>/dev/null | cut -d' ' -f2)
if ! printf '%s\n' "$oldest_rust" "$rust" | sort --version-sort --check=quiet; then
    echo "Rust $oldest_rust or newer is needed (found: ${rust:-none})." >&2
    echo "Install it with rustup (https://rustup.rs), then run this again." >&2
    exit 1
fi

if [ "$(cargo-pgrx pgrx --version 2>/dev/null | cut -d' ' -f2)" = "$pgrx" ]; then
    scripts/require-packages.sh gcc libc6-dev clang libclang-dev
else
    scripts/require-packages.sh gcc libc6-dev clang libclang-dev pkg-config libssl-dev
    echo "==> Building cargo-pgrx $pgrx (once; a few minutes)"
    # It is only a build tool: unoptimised, it is ready much sooner.
    CARGO_PROFILE_RELEASE_OPT_LEVEL=0 CARGO_TARGET_DIR="$tools/build" \
        cargo install cargo-pgrx --version "$pgrx" --locked --force --root "$tools"
    rm -rf "$tools/build"
fi
