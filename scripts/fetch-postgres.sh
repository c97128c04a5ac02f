#!/bin/sh
# Usage: fetch-postgres.sh VERSION FOLDER
# Makes a private PostgreSQL installation, so that builds never touch one of the system's.
# VERSION is a major version, for conda-forge's build, or debian-N for a copy of Debian's.
set -eu
umask 022
version=$1
folder=$2

empty_folder() {
    rm -rf "$folder"
    mkdir -p "$folder"
}

# Each of these links FOLDER/bin last, so that an interrupted one never looks finished.

install_from_conda_forge() {
    if ! command -v micromamba >/dev/null; then
        echo "PG=$version needs micromamba (https://mamba.readthedocs.io)." >&2
        echo "Install it, or use Debian's own server with one like PG=debian-15." >&2
        exit 1
    fi
    echo "==> Fetching PostgreSQL $1"
    empty_folder
    downloads=$("$(dirname "$0")/server-cache.sh")/postgres/downloads
    micromamba create --quiet --yes --root-prefix "$downloads" \
        --prefix "$folder/conda" --override-channels --channel conda-forge "postgresql=$1"
    ln -s conda/bin "$folder/bin"
}

# PostgreSQL finds its files relative to its programs, so a copy of the same shape works.
copy_debian_packages() {
    "$(dirname "$0")/require-packages.sh" "postgresql-$1" "postgresql-server-dev-$1"
    echo "==> Copying Debian's PostgreSQL $1"
    empty_folder
    cp --recursive --dereference --parents --target-directory "$folder" \
        "/usr/lib/postgresql/$1" "/usr/share/postgresql/$1" /usr/include/postgresql
    ln -s "usr/lib/postgresql/$1/bin" "$folder/bin"
}

case $version in
15) install_from_conda_forge 15.18 ;;
16) install_from_conda_forge 16.14 ;;
17) install_from_conda_forge 17.10 ;;
18) install_from_conda_forge 18.6 ;;
debian-1[5-8]) copy_debian_packages "${version#debian-}" ;;
*)
    echo "PG=$version is not supported: choose 15, 16, 17, 18, or one like debian-15." >&2
    exit 1
    ;;
esac
