#!/bin/sh
# Usage: with-pgrx.sh PG_CONFIG install.sh [DESTDIR]
set -eu
pg_config=$PGRX_PG_CONFIG_PATH
destdir=${1:-}

if [ -n "$destdir" ]; then
    exec cargo-pgrx pgrx package --pg-config "$pg_config" --out-dir "$destdir"
fi

libraries=$("$pg_config" --pkglibdir)
extensions=$("$pg_config" --sharedir)/extension
if [ -w "$libraries" ] && [ -w "$extensions" ]; then
    exec cargo-pgrx pgrx install --release --pg-config "$pg_config"
elif command -v sudo >/dev/null; then
    # The build runs as the user; only the copying runs as root.
    exec cargo-pgrx pgrx install --release --pg-config "$pg_config" --sudo
fi
echo "Cannot write to $libraries and $extensions, and there is no sudo." >&2
echo "Run this as root, or add DESTDIR=folder and copy that folder's contents to /." >&2
exit 1
