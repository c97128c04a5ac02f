#!/bin/sh
# Usage: with-pgrx.sh PG_CONFIG install.sh [DESTDIR]
set -eu
pg_config=$PGRX_PG_CONFIG_PATH
destdir=${1:-}
libraries=$("$pg_config" --pkglibdir)
extensions=$("$pg_config" --sharedir)/extension
# ubtree_postgis is only SQL, and does no harm where there is no PostGIS.
postgis=$(dirname "$0")/../postgis

if [ -n "$destdir" ]; then
    cargo-pgrx pgrx package --pg-config "$pg_config" --out-dir "$destdir"
    exec install -m 644 "$postgis"/* "$destdir$extensions"
fi

if [ -w "$libraries" ] && [ -w "$extensions" ]; then
    cargo-pgrx pgrx install --release --pg-config "$pg_config"
    exec install -m 644 "$postgis"/* "$extensions"
elif command -v sudo >/dev/null; then
    # The build runs as the user; only the copying runs as root.
    cargo-pgrx pgrx install --release --pg-config "$pg_config" --sudo
    exec sudo install -m 644 "$postgis"/* "$extensions"
fi
echo "Cannot write to $libraries and $extensions, and there is no sudo." >&2
echo "Run this as root, or add DESTDIR=folder and copy that folder's contents to /." >&2
exit 1
