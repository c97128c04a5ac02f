"""A database's owner can create the extension, and gains no other right by it."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import pytest
from psycopg.errors import InsufficientPrivilege

from harness import Connection, Server, scalar
from harness.paths import CHECKOUT

# Every type that the scripts compare, or that one of those is cast to.
TYPES = ["oid", "regnamespace", "regtype", "regoperator", "name", "text", "int2", "int4", "bool"]
DECOY = "LANGUAGE plpgsql AS $$BEGIN RAISE 'a decoy ran as %', current_user; END$$"


@pytest.fixture
def owner(server: Server, database: str, db: Connection) -> Iterator[Connection]:
    """The ordinary owner of a database without the extension, whose schema is full of decoys."""
    name = f"owner_of_{database}"
    db.execute(f"DROP EXTENSION ubtree; CREATE ROLE {name} LOGIN")
    db.execute(f"ALTER DATABASE {database} OWNER TO {name}")
    with server.connect(database, user=name) as connection:
        for left, right in product(TYPES, repeat=2):
            connection.execute(f"CREATE FUNCTION decoy({left}, {right}) RETURNS boolean {DECOY}")
            for operator in ("=", "<>"):
                sides = f"LEFTARG = {left}, RIGHTARG = {right}"
                connection.execute(f"CREATE OPERATOR {operator} ({sides}, FUNCTION = decoy)")
        for call in ("ubtree_create_opclass(oid)", "format(text, name, int2, regoperator)"):
            connection.execute(f"CREATE FUNCTION {call} RETURNS text {DECOY}")
        yield connection


def test_the_script_runs_none_of_the_owners_code(owner: Connection) -> None:
    owner.execute("CREATE EXTENSION ubtree")
    owner.execute("CREATE TABLE t AS SELECT n, -n m FROM generate_series(1, 99) n")
    owner.execute("CREATE INDEX i ON t USING ubtree (n, m); SET enable_seqscan = off")
    query = "SELECT count(*) FROM t WHERE m > -10"
    assert "Index Name: i" in str(owner.execute(f"EXPLAIN {query}").fetchall())
    assert scalar(owner, query) == 9
    with pytest.raises(InsufficientPrivilege):
        owner.execute("SELECT ubtree_check('i')")


def test_a_script_left_by_the_first_release_is_not_trusted(
    server: Server, owner: Connection
) -> None:
    script = Path(server.installation.config("sharedir")) / "extension" / "ubtree--0.1.0.sql"
    script.write_text((CHECKOUT / "pg_test" / "releases" / script.name).read_text())
    script.chmod(0o644)
    try:
        with pytest.raises(InsufficientPrivilege):
            owner.execute("CREATE EXTENSION ubtree VERSION '0.1.0'")
    finally:
        script.unlink()
