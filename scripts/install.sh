#!/bin/sh
# Usage: with-pgrx.sh PG_CONFIG install.sh [DESTDIR]
# Builds the library, and installs it with the SQL of both extensions.
set -eu
pg_config=$PGRX_PG_CONFIG_PATH
destdir=${1:+$(realpath --canonicalize-missing "$1")}
libraries=$destdir$("$pg_config" --pkglibdir)
extensions=$destdir$("$pg_config" --sharedir)/extension
major=$("$pg_config" --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
cd "$(dirname "$0")/.."
version=$(sed -n "s/^default_version = '\(.*\)'/\1/p" ubtree.control)

[ -z "$destdir" ] || mkdir -p "$libraries" "$extensions"
# The build runs as the user; only the copying may need root.
if [ -w "$libraries" ] && [ -w "$extensions" ]; then
    as_owner="env"
elif command -v sudo >/dev/null; then
    as_owner=sudo
else
    echo "Cannot write to $libraries and $extensions, and there is no sudo." >&2
    echo "Run this as root, or add DESTDIR=folder and copy that folder's contents to /." >&2
    exit 1
fi

cargo build --locked --release --no-default-features --features "pg$major"

# Each part uses only those before it.
script=$CARGO_TARGET_DIR/ubtree--$version.sql
printf '%s\n' '\echo Use "CREATE EXTENSION ubtree" to load this file. \quit' >"$script"
for part in types types_ordering access_method operator_classes zorder hierarchy check inspect advise; do
    echo
    cat "sql/$part.sql"
done >>"$script"

# install replaces a file where cp would write into it, under a running server's feet.
$as_owner install -m 755 "$CARGO_TARGET_DIR/release/libubtree.so" "$libraries/ubtree.so"
# ubtree_postgis is only SQL, and does no harm where there is no PostGIS.
$as_owner install -m 644 ubtree.control "$script" sql/ubtree--* postgis/* "$extensions"
