"""Each way to get ubtree, tried outside the checkout on a server that has never had it."""

import json
import os
import shutil
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

import pytest

from harness import Installation, ProgramError, Server, programs, scalar
from harness.paths import CHECKOUT, RESULTS

VERSION = tomllib.loads((CHECKOUT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
PACKAGES = RESULTS / "package"


@pytest.fixture
def folder() -> Iterator[Path]:
    # Not tmp_path, which the server's account cannot enter.
    with tempfile.TemporaryDirectory(prefix="ubtree-package-", dir="/tmp") as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.fixture
def postgres(folder: Path) -> Installation:
    """A new installation like the private one. A copy of conda's would use the original's files."""
    version = Installation.default().pg_config.parent.parent.name
    root = folder / "postgres"
    run(CHECKOUT / "scripts" / "fetch-postgres.sh", version, root)
    # Debian's comes with whatever extensions this system has.
    for file in list(root.rglob("ubtree*")):
        file.unlink()
    installation = Installation((root / "bin" / "pg_config").resolve())
    assert Path(installation.config("pkglibdir")).is_relative_to(root)
    return installation


def run(*command: programs.Argument) -> str:
    # dpkg refuses to start unless it can find the administrator's programs.
    return programs.run(command, {**os.environ, "PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"})


def unpack_installer(folder: Path, major: int) -> Path:
    (tarball,) = PACKAGES.glob(f"ubtree-{VERSION}-pg{major}-*.tar.gz")
    run("tar", "--extract", "--file", tarball, "--directory", folder)
    return folder / tarball.name.removesuffix(".tar.gz") / "install.sh"


def assert_an_index_works(postgres: Installation) -> None:
    query = "SELECT count(*) FROM grid WHERE x BETWEEN 10 AND 19 AND y < 5"
    with Server({"enable_seqscan": "off"}, installation=postgres) as server:
        server.execute(
            "CREATE TABLE grid AS SELECT n % 100 x, n / 100 y FROM generate_series(0, 9999) n",
            "CREATE INDEX grid_ubtree ON grid USING ubtree (x, y)",
        )
        assert "grid_ubtree" in server.psql(f"EXPLAIN {query}")
        with server.connect() as connection:
            assert scalar(connection, query) == 50
            addition = "SELECT version FROM pg_available_extension_versions WHERE name = %s"
            assert scalar(connection, addition, ["ubtree_postgis"]) == VERSION


def test_tarball(folder: Path, postgres: Installation) -> None:
    run(unpack_installer(folder, postgres.major_version), postgres.pg_config)
    assert_an_index_works(postgres)


def test_tarball_refuses_another_major_version(folder: Path) -> None:
    pg_config = folder / "pg_config"
    pg_config.write_text("#!/bin/sh\necho PostgreSQL 14.2\n")
    pg_config.chmod(0o755)
    with pytest.raises(ProgramError, match="belongs to 14"):
        run(unpack_installer(folder, Installation.default().major_version), pg_config)


def test_debian_package(folder: Path, postgres: Installation) -> None:
    major = postgres.major_version
    root = folder / "postgres"
    debian_paths = {
        f"usr/lib/postgresql/{major}/lib": "pkglibdir",
        f"usr/share/postgresql/{major}": "sharedir",
    }
    for path, option in debian_paths.items():
        # A copy of Debian's own server has these already; any other gets links.
        if not (root / path).exists():
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            (root / path).symlink_to(postgres.config(option))
    (package,) = PACKAGES.glob(f"postgresql-{major}-ubtree_{VERSION}_*.deb")
    private = [f"--root={root}", f"--log={folder / 'dpkg.log'}", "--force-not-root,depends"]
    run("dpkg", *private, "--install", package)
    assert_an_index_works(postgres)


@pytest.mark.timeout(1800)
def test_make_install_from_a_clone(folder: Path, postgres: Installation) -> None:
    run("git", "clone", CHECKOUT.as_uri(), folder / "clone")
    run("make", "--directory", folder / "clone", "install", f"PG_CONFIG={postgres.pg_config}")
    shutil.rmtree(folder / "clone")
    assert_an_index_works(postgres)


def test_pgxn_metadata_follows_the_release() -> None:
    metadata = json.loads((CHECKOUT / "META.json").read_text())
    assert metadata["version"] == metadata["provides"]["ubtree"]["version"] == VERSION
    assert metadata["provides"]["ubtree_postgis"]["version"] == VERSION
