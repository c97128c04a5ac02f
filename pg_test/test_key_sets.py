"""Lists of values, and conditions on INCLUDE columns, against sequential scans."""

import pytest

from harness import Connection, scalar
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
        FROM ordinary, unnest(ARRAY[3, 20, 500]) step GROUP BY step ORDER BY step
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


def assert_decided_on_lanes(db: Connection, where: str) -> None:
    query = f"SELECT k, x FROM t WHERE k >= 0 AND ({where})"
    with scans.forcing(db, IN_LEAVES):
        assert "Filter" not in scans.plan(db, query), where
    agreed_answer(db, IN_LEAVES, query)


@pytest.mark.parametrize("declared", TYPES)
def test_conditions_on_an_include_column(db: Connection, declared: str) -> None:
    arrays = create(db, declared, "(k) INCLUDE (x)")
    # The labels of an enum are not stored in their order.
    operators = ["=", "<>"] + ([] if declared == "mood" else ["<", "<=", ">=", ">"])
    # The shortest list has the odd values, and the next some ordinary ones too.
    values = f"SELECT quote_literal(x) FROM unnest({arrays[2]} || ({arrays[1]})[4:5]) x"
    for (value,) in db.execute(values).fetchall():
        for operator in operators:
            argument = f"{value}::{arrays[0].split('::')[-1][:-2]}"
            assert_decided_on_lanes(db, f"x {operator} {argument}")
    for small in ("off", "on"):
        db.execute(f"SET ubtree.debug_small_limits = {small}")
        for array in arrays[:3]:
            for where in ("x = ANY ({})", "x <> ALL ({})", "x = ANY ({}) OR x IS NULL OR k < 5"):
                assert_decided_on_lanes(db, where.format(array))
            assert_agrees(db, IN_LEAVES, f"x >= ANY ({array})")


@pytest.mark.parametrize(
    ("declared", "where"),
    [
        ("int2", "x < 100000::int8 AND x > -3::int4"),
        ("int2", "x = ANY ('{1,3,5,7,9,11,13,15,70000}'::int8[])"),
        ("float4", "x > 0.1::float8 OR x = ANY ('{-0.125,-0.1,0}'::float8[])"),
        ("date", "x > timestamp '2000-01-01 12:00' AND x <= timestamptz '2000-03-26 00:00+01'"),
        ("timestamptz", "x >= date '2000-01-01'"),
        ("numeric", "x BETWEEN -7.501 AND 1e-30"),
        ("bool", "x"),
        ("bool", "x IS NOT TRUE"),
    ],
)
def test_other_forms_on_an_include_column(db: Connection, declared: str, where: str) -> None:
    create(db, declared, "(k) INCLUDE (x)")
    db.execute("SET timezone = 'Europe/Berlin'")
    assert_agrees(db, IN_LEAVES, where)


@pytest.mark.parametrize("index", ["(k, x)", "(k) INCLUDE (x)"])
def test_a_collation_decides_what_is_equal(db: Connection, index: str) -> None:
    if not scalar(db, "SELECT count(*) FROM pg_collation WHERE collprovider = 'i'"):
        pytest.skip("the server has no ICU")
    db.execute(f"""
        CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = off);
        CREATE TABLE t (k int, x text COLLATE caseless);
        INSERT INTO t SELECT i, chr(65 + i % 26 + i % 3 / 2 * 32) FROM generate_series(1, 3000) i;
        CREATE INDEX ON t USING ubtree {index}
    """)
    db.execute("VACUUM ANALYZE t")
    letters = "('a', 'B', 'c', 'D', 'e', 'F', 'g', 'H', 'h')"
    for where in ("x = 'b'", "x < 'c'", f"x IN {letters}", f"x NOT IN {letters}"):
        assert_decided_on_lanes(db, where)
    assert_agrees(db, IN_LEAVES, f'x COLLATE "C" IN {letters} OR x COLLATE "C" > \'w\'')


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


@pytest.mark.parametrize("storage", ["EXTENDED", "EXTERNAL"])
def test_toasted_arrays_in_rescans(db: Connection, storage: str) -> None:
    db.execute(f"""
        CREATE TABLE t AS SELECT i % 8 AS k, i AS x FROM generate_series(1, 2000) i;
        CREATE INDEX ON t USING ubtree (k, x);
        CREATE TABLE asked (k int, unwanted int[]);
        ALTER TABLE asked ALTER unwanted SET STORAGE {storage};
        INSERT INTO asked
        SELECT k, ARRAY(SELECT i % 100 * 3 + k * 99 FROM generate_series(1, 5000) i)
        FROM generate_series(0, 4) k;
        UPDATE asked SET unwanted[4000] = NULL WHERE k = 2;
        INSERT INTO asked VALUES (5, '{{}}'), (6, NULL), (7, '{{7}}')
    """)
    db.execute("VACUUM ANALYZE t")
    inner = "SELECT x FROM t WHERE t.k = asked.k AND x <> ALL (unwanted)"
    query = f"SELECT k, ARRAY({inner} ORDER BY x + 0) FROM asked"
    with scans.forcing(db, IN_LEAVES):
        assert "Filter" not in scans.plan(db, query)
    agreed_answer(db, IN_LEAVES, query)


def test_a_million_values(db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i AS k, i::text AS x FROM generate_series(1, 3000) i;
        CREATE INDEX ON t USING ubtree (k, x)
    """)
    db.execute("VACUUM ANALYZE t")
    evens = "ARRAY(SELECT (2 * generate_series(1, 1000000)){})"
    for where in (f"k = ANY ({evens.format('')})", f"x = ANY ({evens.format('::text')})"):
        assert scans.rows(db, scans.PLAIN, f"SELECT count(*) FROM t WHERE {where}") == [(1500,)]


@pytest.mark.parametrize("scan", [scans.PLAIN, IN_LEAVES], ids=lambda scan: scan.shown_as)
def test_rescans_do_not_convert_a_list_again(db: Connection, scan: scans.Scan) -> None:
    db.execute("""
        CREATE FUNCTION counted_cmp(a int, b int) RETURNS int IMMUTABLE LANGUAGE plpgsql
            AS $$ BEGIN RAISE NOTICE 'compared'; RETURN btint4cmp(a, b); END $$;
        CREATE OPERATOR CLASS counted FOR TYPE int USING ubtree AS
            OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
            FUNCTION 1 counted_cmp(int, int);
        CREATE TABLE t AS SELECT i AS k, i % 20 AS x FROM generate_series(1, 2000) i;
        CREATE INDEX ON t USING ubtree (k, x counted)
    """)
    db.execute("VACUUM ANALYZE t")
    inner = (
        "SELECT x FROM t WHERE k = wanted AND x = ANY (ARRAY(SELECT generate_series(1, 999, 2)))"
    )
    notices: list[object] = []
    db.add_notice_handler(notices.append)
    comparisons = []
    for loops in (2, 22):
        query = f"SELECT count(({inner})) FROM generate_series(1, {loops}) wanted"
        notices.clear()
        assert scans.rows(db, scan, query) == [(loops // 2,)]
        comparisons.append(len(notices))
    # Building the set compares each of its 500 members several times.
    assert 0 < comparisons[1] - comparisons[0] < 20 * 50 < comparisons[0]


@pytest.mark.parametrize("small", ["off", "on"])
def test_leaves_with_few_answers_share_a_batch(db: Connection, small: str) -> None:
    """Along `k`, leaves differ in the scale of their numerics, and in having NULLs."""
    db.execute(f"""
        CREATE TABLE t AS
        SELECT i AS k, abs(hashint4(i) % 5000) AS member,
               round(i % 97 / 7.0, CASE WHEN i < 30000 THEN i / 9000 ELSE i % 3 END) AS amount,
               CASE WHEN i / 4000 % 2 = 0 OR i % 3 > 0 THEN 'tag ' || i % 11 END AS tag,
               CASE WHEN i / 3000 % 2 = 0 THEN i % 13 END AS sometimes
        FROM generate_series(1, 40000) i;
        CREATE INDEX ON t USING ubtree (k) INCLUDE (member, amount, tag, sometimes)
            WITH (fillfactor = 20);
        SET ubtree.debug_small_limits = {small}
    """)
    db.execute("VACUUM ANALYZE t")
    db.execute("UPDATE t SET amount = 0.125 WHERE k % 1000 = 7")
    members = ", ".join(str(member) for member in range(0, 5000, 37))
    totals = "count(*), sum(amount), count(sometimes), sum(sometimes), max(k)"
    where = f"member IN ({members}) AND k % 5 <> sign(k)"
    agreed_answer(db, scans.AGGREGATE, f"SELECT tag, {totals} FROM t WHERE {where} GROUP BY 1")
    rescanned = f"SELECT ROW({totals})::text FROM t WHERE {where} AND k > low"
    query = f"SELECT ({rescanned}) FROM generate_series(0, 40000, 8000) low"
    agreed_answer(db, scans.AGGREGATE, query)
