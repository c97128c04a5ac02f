#!/bin/sh
# Prints the cache folder for PostgreSQL's programs and kept data.
# Root runs servers as "nobody", who may not be able to enter the checkout.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd -P)

if [ "$(id -u)" -ne 0 ] ||
    setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups test -r "$checkout/Makefile"; then
    echo "$checkout/.cache"
else
    echo "/var/cache/ubtree/$(echo "$checkout" | cksum | cut -d' ' -f1)"
fi
