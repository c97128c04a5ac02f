"""ALTER EXTENSION UPDATE leads from every release to what a fresh install has."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from harness import Connection, Server, scalar
from harness.paths import CHECKOUT

RELEASES = sorted(CHECKOUT.glob("pg_test/releases/ubtree--*.sql"))
MEMBERS = """
    SELECT object.type, object.identity
    FROM pg_depend, pg_identify_object(classid, objid, objsubid) object
    WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'ubtree')
        AND object.identity NOT LIKE '%[]'
"""

Install = Callable[[str, str], None]


@pytest.fixture
def scripts(server: Server) -> Path:
    return Path(server.installation.config("sharedir")) / "extension"


@pytest.fixture
def current(db: Connection) -> str:
    return str(scalar(db, "SELECT extversion FROM pg_extension WHERE extname = 'ubtree'"))


@pytest.fixture
def install(scripts: Path) -> Iterator[Install]:
    """Adds the script of a version, or of an update, until the test ends."""
    added = []

    def add(versions: str, text: str) -> None:
        path = scripts / f"ubtree--{versions}.sql"
        added.append(path)
        path.write_text(text)
        path.chmod(0o644)

    yield add
    for path in added:
        path.unlink()


def definitions(server: Server, db: Connection, version: str, *, update: bool) -> list[str]:
    """pg_dump prints the extension's objects in full once they have been taken out of it."""
    database = f"{db.info.dbname}_dumped"
    db.execute(f"CREATE DATABASE {database} TEMPLATE template0")
    with server.connect(database) as connection:
        connection.execute(f"CREATE EXTENSION ubtree VERSION '{version}'")
        if update:
            connection.execute("ALTER EXTENSION ubtree UPDATE")
        for kind, name in connection.execute(MEMBERS).fetchall():
            connection.execute(f"ALTER EXTENSION ubtree DROP {kind} {name}")
    dump = server.run_client("pg_dump", "--schema-only", database)
    db.execute(f"DROP DATABASE {database}")
    # Lines for psql hold a random key.
    return [line for line in dump.splitlines() if not line.startswith("\\")]


def test_every_release_updates_to_a_fresh_install(
    server: Server, db: Connection, install: Install, current: str
) -> None:
    fresh = definitions(server, db, current, update=False)
    assert any(line.startswith("CREATE ACCESS METHOD ubtree") for line in fresh)
    for release in RELEASES:
        version = release.stem.removeprefix("ubtree--")
        # A release of the current version must already be the same, with no update.
        name = "released" if version == current else version
        install(name, release.read_text())
        assert definitions(server, db, name, update=version != current) == fresh, version


@pytest.mark.parametrize("is_complete", [True, False])
def test_an_incomplete_update_would_be_noticed(
    server: Server, db: Connection, install: Install, scripts: Path, current: str, is_complete: bool
) -> None:
    script = (scripts / f"ubtree--{current}.sql").read_text()
    install("older", f"{script}\nALTER FUNCTION ubtree_check CALLED ON NULL INPUT;")
    install(f"older--{current}", "ALTER FUNCTION ubtree_check STRICT;" if is_complete else "")
    updated = definitions(server, db, "older", update=True)
    assert (updated == definitions(server, db, current, update=False)) == is_complete
