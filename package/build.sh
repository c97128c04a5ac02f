#!/bin/sh
# Usage: scripts/with-pgrx.sh PG_CONFIG package/build.sh FOLDER
# Puts a tarball and a Debian package for that server's major version in FOLDER.
set -eu
mkdir -p "$1"
output=$(realpath "$1")
cd "$(dirname "$0")/.."
pg_config=$PGRX_PG_CONFIG_PATH
major=$("$pg_config" --version | sed 's/^PostgreSQL \([0-9]*\).*/\1/')
version=$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Usage: copy_extension LIBRARY-FOLDER EXTENSION-FOLDER
copy_extension() {
    install -D -m 755 -t "$1" "$work/staged$("$pg_config" --pkglibdir)"/*
    install -D -m 644 -t "$2" "$work/staged$("$pg_config" --sharedir)"/extension/*
}

make_tarball() {
    name=ubtree-$version-pg$major-$(uname -s | tr '[:upper:]' '[:lower:]')-$(uname -m)
    copy_extension "$work/$name/lib" "$work/$name/extension"
    cp LICENSE "$work/$name"
    sed "s/@MAJOR@/$major/" package/install.sh >"$work/$name/install.sh"
    chmod 755 "$work/$name/install.sh"
    tar --create --gzip --owner=0 --group=0 --numeric-owner --directory "$work" \
        --file "$output/$name.tar.gz" "$name"
    echo "==> $output/$name.tar.gz"
}

# The system libraries that a library needs, as a Depends field.
library_dependencies() (
    # dpkg-shlibdeps insists on a source tree; it also warns of every symbol that the server gives.
    mkdir "$work/debian"
    touch "$work/debian/control"
    cd "$work"
    dpkg-shlibdeps --warnings=0 -O "$1"
)

make_debian_package() {
    name=postgresql-$major-ubtree
    root=$work/$name
    libraries=$root/usr/lib/postgresql/$major/lib
    copy_extension "$libraries" "$root/usr/share/postgresql/$major/extension"
    install -D -m 644 LICENSE "$root/usr/share/doc/$name/copyright"
    architecture=$(dpkg --print-architecture)
    size=$(du -sk "$root" | cut -f1)
    mkdir "$root/DEBIAN"
    dependencies=$(library_dependencies "$libraries/ubtree.so")
    sed -e "s/@MAJOR@/$major/" -e "s/@VERSION@/$version/" -e "s/@ARCHITECTURE@/$architecture/" \
        -e "s/@SIZE@/$size/" -e "s/@LIBRARIES@/${dependencies#shlibs:Depends=}/" \
        package/debian-control >"$root/DEBIAN/control"
    file=$output/${name}_${version}_$architecture.deb
    dpkg-deb --root-owner-group --build "$root" "$file" >/dev/null
    echo "==> $file"
}

scripts/install.sh "$work/staged" >/dev/null
make_tarball
if command -v dpkg-deb >/dev/null; then
    scripts/require-packages.sh dpkg-dev
    make_debian_package
else
    echo "There is no dpkg-deb here, so no Debian package was made." >&2
fi
