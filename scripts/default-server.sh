#!/bin/sh
# Prints the default for PG: 18, or without micromamba the newest version that apt offers.
set -eu

if ! command -v micromamba >/dev/null; then
    for major in 18 17 16 15; do
        if apt-cache show "postgresql-server-dev-$major" 2>/dev/null | grep -q '^Version'; then
            echo "debian-$major"
            exit
        fi
    done
fi
echo 18
