#!/bin/sh
# Usage: require-packages.sh DEBIAN-PACKAGE...
# Installs those that are missing, or names them if it has no right to.
set -eu

if ! command -v dpkg-query >/dev/null; then
    echo "Not a Debian system; assuming that it has the equivalents of: $*" >&2
    exit 0
fi

missing=
for package; do
    dpkg-query --show --showformat='${db:Status-Status}\n' "$package" 2>/dev/null |
        grep -qx installed || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo --non-interactive "$@"; fi
}

if as_root true 2>/dev/null; then
    echo "==> Installing system packages:$missing"
    # One unreachable source fails the update, though the others may have all that is needed.
    as_root apt-get -qq update || true
    # shellcheck disable=SC2086 # a list of names
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get -qq install --no-install-recommends $missing >/dev/null && exit 0
fi
echo "Some system packages are missing. Install them, then run this again:" >&2
echo "    sudo apt-get install$missing" >&2
exit 1
