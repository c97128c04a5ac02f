#!/bin/sh
# Usage: fetch-postgres.sh VERSION FOLDER [postgis]
# Makes a private PostgreSQL installation, so that builds never touch one of the system's.
# VERSION is a major version, for conda-forge's build, or debian-N for a copy of Debian's.
# With "postgis", it adds PostGIS to one that it has made.
set -eu
umask 022
version=$1
folder=$2

empty_folder() {
    rm -rf "$folder"
    mkdir -p "$folder"
}

# Usage: conda create|install PACKAGE...
conda() {
    downloads=$("$(dirname "$0")/server-cache.sh")/postgres/downloads
    micromamba "$@" --quiet --yes --root-prefix "$downloads" \
        --prefix "$folder/conda" --override-channels --channel conda-forge
}

# The PostGIS tests are skipped on the servers that get none.
add_postgis() {
    case $version in
    18)
        echo "==> Fetching PostGIS"
        conda install "postgresql=$("$folder/bin/pg_config" --version | cut -d' ' -f2)" postgis=3.6
        ;;
    debian-*)
        major=${version#debian-}
        "$(dirname "$0")/require-packages.sh" "postgresql-$major-postgis-3" \
            "postgresql-$major-postgis-3-scripts"
        scripts=/usr/share/postgresql/$major/extension
        release=$(sed -n "s/^default_version = '\(.*\)'/\1/p" "$scripts/postgis.control")
        cp --dereference --parents --target-directory "$folder" "$scripts/postgis.control" \
            "$scripts/postgis--$release.sql" "/usr/lib/postgresql/$major/lib/postgis-3.so"
        ;;
    esac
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
    conda create "postgresql=$1"
    ln -s conda/bin "$folder/bin"
}

# PostgreSQL finds its files relative to its programs, so a copy of the same shape works.
copy_debian_packages() {
    "$(dirname "$0")/require-packages.sh" "postgresql-$1" "postgresql-server-dev-$1"
    echo "==> Copying Debian's PostgreSQL $1"
    empty_folder
    # PostGIS has hundreds of links to a few large upgrade scripts.
    tar --create --file "$folder/copy.tar" --dereference --exclude 'postgis*' --directory / \
        "usr/lib/postgresql/$1" "usr/share/postgresql/$1" usr/include/postgresql
    tar --extract --file "$folder/copy.tar" --directory "$folder"
    rm "$folder/copy.tar"
    ln -s "usr/lib/postgresql/$1/bin" "$folder/bin"
}

if [ "${3:-}" = postgis ]; then
    add_postgis
    exit
fi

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
