#!/bin/sh
# Usage: make-venv.sh FOLDER REQUIREMENTS-FILE
set -eu
venv=$1
requirements=$2

if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
    python3 -c 'import ensurepip' 2>/dev/null ||
        "$(dirname "$0")/require-packages.sh" python3 python3-venv
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
        echo "Python 3.11 or newer is needed (found: $(python3 --version))." >&2
        exit 1
    }
    python3 -m venv --clear "$venv"
fi
echo "==> Installing the Python packages of $requirements"
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check --requirement "$requirements"
