#!/bin/sh
# Usage: with-pgrx.sh PG_CONFIG COMMAND...
# Runs a cargo command against one server's headers, leaving ~/.pgrx alone.
set -eu
umask 022
checkout=$(cd "$(dirname "$0")/.." && pwd -P)

if ! pg_config=$(command -v "$1"); then
    echo "There is no $1. Set PG_CONFIG to your server's pg_config." >&2
    exit 1
fi
shift
pg_config=$(realpath "$pg_config")
major=$("$pg_config" --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
if ! grep -q "^pg$major = " "$checkout/Cargo.toml"; then
    echo "$pg_config belongs to PostgreSQL $major, which ubtree does not support." >&2
    exit 1
fi
[ -f "$("$pg_config" --includedir-server)/postgres.h" ] ||
    "$checkout/scripts/require-packages.sh" "postgresql-server-dev-$major"

export PGRX_PG_CONFIG_PATH="$pg_config"
export C_INCLUDE_PATH="${C_INCLUDE_PATH:+$C_INCLUDE_PATH:}$checkout/scripts/include"
export PGRX_HOME="$checkout/.cache/pgrx"
# pgrx regenerates its bindings on every build while this file is missing.
mkdir -p "$PGRX_HOME"
[ -f "$PGRX_HOME/config.toml" ] || echo '[configs]' >"$PGRX_HOME/config.toml"
# A folder for each server, since switching servers in one would rebuild pgrx each time.
CARGO_TARGET_DIR="$checkout/target/pg$major-$(echo "$pg_config" | cksum | cut -d' ' -f1)"
export CARGO_TARGET_DIR
exec "$@"
