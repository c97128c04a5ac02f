#!/bin/sh
# Usage: install.sh [PG_CONFIG]
# Copies the ubtree in this folder into a PostgreSQL installation.
set -eu
here=$(dirname "$0")
pg_config=${1:-pg_config}
built_for=@MAJOR@

if ! command -v "$pg_config" >/dev/null; then
    echo "There is no $pg_config. Name your server's: $0 /path/to/pg_config" >&2
    exit 1
fi
major=$("$pg_config" --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
if [ "$major" != "$built_for" ]; then
    echo "This package is for PostgreSQL $built_for, but $pg_config belongs to $major." >&2
    exit 1
fi

# install replaces a file where cp would write into it, under a running server's feet.
install -m 755 "$here"/lib/* "$("$pg_config" --pkglibdir)"
install -m 644 "$here"/extension/* "$("$pg_config" --sharedir)/extension"
echo "Installed. In each database that needs it, run: CREATE EXTENSION ubtree;"
