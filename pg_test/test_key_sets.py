"""Lists and arrays of values, against sequential scans."""

import pytest

from harness import Connection
from pg_test.support import scans
from pg_test.support.answers import agreed_answer

# For each type: the value for a number `i`, and values that are easy to compare wrongly.
TYPES = {
    "int2": ("i - 50", "-32768,32767"),
    "int8": ("(i - 50) * 100000000007", "-9223372036854775808,9223372036854775807"),
    "float4": ("(i - 50) / 8.0", "-0,0,NaN,-NaN,Infinity,-Infinity"),
    "float8": ("(i - 50) / 8.0", "-0,0,NaN,-NaN,Infinity,-Infinity"),
    "numeric": ("round((i - 50) * 2.5, 2)", "5,5.000000000000000000000000,NaN,1e40,-Infinity"),
    "oid": ("i * 21000000::int8", "0,2147483647,2147483648,4294967295"),
    "pg_lsn": ("to_hex(i * 21000000::int8) || '/1'", "0/0,FFFFFFFF/FFFFFFFF"),
    "date": ("date '1999-12-01' + i", "infinity,-infinity"),
    "timestamptz": ("timestamptz '1999-12-30' + i * interval '1 hour'", "infinity"),
    "interval": ("i * interval '12 hours'", "1 day,24 hours,1 month,30 days"),
    "text": ("chr(65 + i % 58) || i", '"",a,A," a"'),
    'varchar COLLATE "C"': ("chr(65 + i % 26) || i", "é,a"),
    "bpchar": ("i || repeat(' ', i % 3)", '"7  ","7",""'),
    "bytea": ("decode(to_hex(255 - i), 'hex')", '""'),
    "uuid": ("md5(i::text)", "00000000-0000-0000-0000-000000000000"),
    "inet": ("'10.0.' || i || '.0/24'", "10.0.0.0/8,::1"),
    "money": ("i - 50", "0"),
    "bit varying": ("i::bit(8)", "0,00"),
    "bool": ("i % 3 = 0", "t"),
    "mood": ("(enum_range(NULL::mood))[i % 3 + 1]", "sad"),
}
IN_LEAVES = scans.Scan(
    scans.only("indexscan", "indexonlyscan", "index_only", "box_sets", "leaf_filter"),
    "Index Only: true",
)


def create(db: Connection, declared: str, index: str) -> list[str]:
    """A table whose leaves are packed, with a few later rows. Returns some arrays as SQL."""
    (value, odd), name = TYPES[declared], declared.split(" COLLATE")[0]
    db.execute(f"""
        CREATE TYPE mood AS ENUM ('sad', 'happy');
        CREATE TABLE ordinary (i int, x {declared});
        CREATE TABLE t (k int, x {declared})
    """)
    db.execute("ALTER TYPE mood ADD VALUE 'ok' BEFORE 'happy'")
    db.execute(f"""
        INSERT INTO ordinary SELECT i, ({value})::text::{name} FROM generate_series(0, 199) i;
        INSERT INTO t SELECT i * 13 % 200 + 200 * copy, x FROM ordinary, generate_series(0, 9) copy;
        INSERT INTO t SELECT k, unnest('{{{odd},NULL}}'::{name}[]) FROM generate_series(1, 20) k;
        CREATE INDEX t_index ON t USING ubtree {index} WITH (fillfactor = 20);
        INSERT INTO t SELECT * FROM t WHERE k % 97 = 1
    """)
    db.execute("VACUUM ANALYZE t")
    lists = f"""
        SELECT quote_literal(array_agg(x) FILTER (WHERE i % step = 1) || '{{{odd}}}'::{name}[])
        FROM ordinary, unnest(ARRAY[3, 20, 500]) step GROUP BY step
    """
    literals = [literal for (literal,) in db.execute(lists)] + ["'{}'", "'{NULL}'"]
    return [f"{literal}::{name}[]" for literal in literals]


def assert_agrees(db: Connection, scan: scans.Scan, where: str) -> None:
    agreed_answer(db, scan, f"SELECT k, x FROM t WHERE k >= 0 AND ({where})")


@pytest.mark.parametrize("declared", TYPES)
def test_lists_on_a_key(db: Connection, declared: str) -> None:
    arrays = create(db, declared, "(k, x)")
    for small in ("off", "on"):
        db.execute(f"SET ubtree.debug_small_limits = {small}")
        for array in arrays:
            for scan in (scans.PLAIN, scans.BITMAP, IN_LEAVES):
                assert_agrees(db, scan, f"x = ANY ((SELECT {array})::{array.split('::')[-1]})")
        for array in arrays[:3]:
            for where in ("x <> ALL ({})", "x > ANY ({})", "x = ANY ({}) OR k < 5"):
                assert_agrees(db, IN_LEAVES, where.format(array))
            ranks = f"SELECT rank() OVER (ORDER BY x DESC) FROM t WHERE x = ANY ({array})"
            agreed_answer(db, scans.SORTED, ranks)


@pytest.mark.parametrize("scan", [scans.PLAIN, scans.BITMAP, IN_LEAVES], ids=lambda s: s.shown_as)
def test_an_array_that_changes_in_some_rescans(db: Connection, scan: scans.Scan) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i % 50 AS k, i AS x FROM generate_series(1, 5000) i;
        CREATE INDEX ON t USING ubtree (k, x);
        CREATE TABLE asked AS
        SELECT k, ARRAY(SELECT i * 7 + k / 10 FROM generate_series(1, 600) i) AS wanted
        FROM generate_series(0, 49) k
    """)
    db.execute("VACUUM ANALYZE t")
    inner = "SELECT array_agg(x ORDER BY x) FROM t WHERE t.k = asked.k AND x = ANY (wanted)"
    query = f"SELECT k, ({inner}) FROM asked"
    found, expected = scans.rows(db, scan, query), scans.rows(db, scans.SEQUENTIAL, query)
    assert found == expected
    assert all(matches for _, matches in found)


def test_a_million_values(db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i AS k, i::text AS x FROM generate_series(1, 3000) i;
        CREATE INDEX ON t USING ubtree (k, x)
    """)
    db.execute("VACUUM ANALYZE t")
    evens = "ARRAY(SELECT (2 * generate_series(1, 1000000)){})"
    for where in (f"k = ANY ({evens.format('')})", f"x = ANY ({evens.format('::text')})"):
        assert scans.rows(db, scans.PLAIN, f"SELECT count(*) FROM t WHERE {where}") == [(1500,)]
