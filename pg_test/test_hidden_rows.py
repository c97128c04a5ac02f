"""A row that a query cannot see, or that it filters out, neither fails it nor shows through."""

import re
from dataclasses import dataclass

import pytest
from psycopg.errors import InsufficientPrivilege

from harness import Connection, Server, scalar
from pg_test.support import scans
from pg_test.support.answers import agreed_answer

# Built-in roles, which need no dropping: with no privilege on any table, and with SELECT on all.
STRANGER, READER = "pg_signal_backend", "pg_read_all_data"
BOX = "ubbox '(0,0),(9,9)'"
# Under a policy, an operator that is not leakproof may be kept from the index.
BY_INDEX = scans.Scan(
    {**scans.AGGREGATE.settings, "ubtree.enable_tetris": "on", "ubtree.enable_nearest": "on"}, ""
)
# A bitmap scan rechecks before it filters, so the planner needs a way to avoid it for such a row.
BY_BITMAP = scans.Scan(
    {**scans.only("bitmapscan", "seqscan"), "ubtree.enable_box_sets": "on", "random_page_cost": 0},
    "",
)


@dataclass(frozen=True)
class Trap:
    """A value on which the operators of `point` fail, and print it."""

    columns: str
    ordinary: str
    failing: str
    keys: str
    point: str


TRAPS = {
    "three coordinates": Trap("p ubpoint", "ubpoint(i % 60, i / 60)", "'(5,5,5)'", "p", "p"),
    "tiny numeric": Trap(
        "x numeric, y numeric", "i % 60, i / 60", "1e-400, 5", "x, y", "ubpoint(x, y)"
    ),
    "huge numeric": Trap(
        "x numeric, y numeric", "i % 60, i / 60", "5, 1e400", "x, y", "ubpoint(x, y)"
    ),
}
with_each_trap = pytest.mark.parametrize("trap", TRAPS.values(), ids=list(TRAPS))


def create(db: Connection, trap: Trap, index: str = "({})") -> None:
    db.execute(f"""
        CREATE TABLE t (id int, is_shown bool, {trap.columns});
        INSERT INTO t SELECT i, true, {trap.ordinary} FROM generate_series(1, 6000) i;
        CREATE INDEX t_index ON t USING ubtree {index.format(trap.keys)}
    """)
    db.execute("VACUUM ANALYZE t")


def set_trap(db: Connection, trap: Trap) -> None:
    db.execute(f"INSERT INTO t VALUES (0, false, {trap.failing})")


def assert_unnoticed(db: Connection, trap: Trap, source: str = "t WHERE true") -> None:
    point, distance = trap.point, f"{trap.point} <-> '(5.1,5.3)'"
    for scan, query in [
        (BY_INDEX, f"SELECT id FROM {source} AND {point} <@ {BOX}"),
        (BY_INDEX, f"SELECT {trap.keys} FROM {source} AND {point} <@ {BOX}"),
        (BY_INDEX, f"SELECT count(*) FROM {source} AND {point} <@ {BOX}"),
        (BY_INDEX, f"SELECT count(*) FROM {source} AND {point} <@ ANY (ARRAY[{BOX}])"),
        (BY_INDEX, f"SELECT min({distance}), count(*) FROM {source} AND {point} <@ {BOX}"),
        (BY_INDEX, f"SELECT id FROM {source} ORDER BY {distance} LIMIT 3"),
        (BY_INDEX, f"SELECT {distance} FROM {source} ORDER BY 1"),
        (BY_BITMAP, f"SELECT id FROM {source} AND {point} <@ {BOX}"),
    ]:
        answer = agreed_answer(db, scan, query)
        assert answer.rows and not answer.error


@with_each_trap
@pytest.mark.parametrize("fate", ["rolled back", "deleted", "updated", "deleted by the reader"])
def test_a_dead_row_fails_nothing(db: Connection, trap: Trap, fate: str) -> None:
    create(db, trap)
    with db.transaction(force_rollback=fate == "rolled back"):
        set_trap(db, trap)
    if fate == "deleted by the reader":
        db.execute("BEGIN")
    if fate == "updated":
        values = f"(SELECT {trap.keys} FROM t WHERE id = 6000)"
        db.execute(f"UPDATE t SET ({trap.keys}) = {values} WHERE id = 0")
    elif fate != "rolled back":
        db.execute("DELETE FROM t WHERE id = 0")
    assert_unnoticed(db, trap)
    with scans.forcing(db, BY_INDEX):
        assert "Index Cond" in scans.plan(db, f"SELECT id FROM t WHERE {trap.point} <@ {BOX}")


@with_each_trap
def test_a_row_newer_than_the_snapshot_fails_nothing(
    server: Server, database: str, db: Connection, trap: Trap
) -> None:
    create(db, trap)
    db.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    with server.connect(database) as writer:
        with writer.transaction():
            set_trap(writer, trap)
            assert_unnoticed(db, trap)
        assert_unnoticed(db, trap)


@with_each_trap
@pytest.mark.parametrize("index", ["({})", "({}) INCLUDE (is_shown)", "({}, is_shown)"])
@pytest.mark.parametrize("hidden_by", ["condition", "policy", "view"])
def test_a_row_that_is_left_out_fails_nothing(
    db: Connection, trap: Trap, index: str, hidden_by: str
) -> None:
    create(db, trap, index)
    set_trap(db, trap)
    db.execute("VACUUM t")
    db.execute(f"""
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY shown ON t USING (is_shown);
        CREATE VIEW shown WITH (security_barrier) AS SELECT * FROM t WHERE is_shown;
        SET ROLE {READER if hidden_by == "policy" else "NONE"}
    """)
    sources = {
        "condition": "t WHERE is_shown",
        "policy": "t WHERE true",
        "view": "shown WHERE true",
    }
    assert_unnoticed(db, trap, sources[hidden_by])


@with_each_trap
@pytest.mark.parametrize("granted", ["", "GRANT SELECT (id) ON t TO PUBLIC"], ids=["none", "id"])
def test_planning_shows_no_value_to_a_stranger(db: Connection, trap: Trap, granted: str) -> None:
    create(db, trap, "(id, {})")
    set_trap(db, trap)
    db.execute(f"CREATE INDEX ON t (id); {granted}; SET ROLE {STRANGER}")
    inside = f"{trap.point} <@ ubbox '(0,0),(500,500)'"
    for query in (
        f"SELECT * FROM t WHERE {inside} ORDER BY id LIMIT 1",
        f"SELECT * FROM t WHERE {inside} OR id > 5000 ORDER BY id LIMIT 1",
        f"SELECT min(id) FROM t WHERE {inside}",
        f"SELECT count(*) FROM t WHERE {inside}",
        f"SELECT id FROM t ORDER BY {trap.point} <-> '(5,5)' LIMIT 1",
    ):
        for statement in (query, f"EXPLAIN {query}"):
            with pytest.raises(InsufficientPrivilege):
                db.execute(statement)


def test_planning_calls_no_function_on_values_that_a_stranger_may_not_read(db: Connection) -> None:
    db.execute(f"""
        CREATE FUNCTION loud_cmp(a text, b text) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
            BEGIN RAISE NOTICE '% %', a, b; RETURN bttextcmp(a, b); END $$;
        CREATE OPERATOR CLASS loud_ops FOR TYPE text USING ubtree AS
            OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
            FUNCTION 1 loud_cmp(text, text);
        SET client_min_messages = warning;
        CREATE TABLE t AS SELECT i AS id, 'secret ' || i AS word FROM generate_series(1, 3000) i;
        CREATE INDEX ON t (id);
        CREATE INDEX ON t USING ubtree (id, word loud_ops);
        ANALYZE t;
        RESET client_min_messages;
        SET ROLE {STRANGER}
    """)
    heard: list[str | None] = []
    db.add_notice_handler(lambda notice: heard.append(notice.message_primary))
    with pytest.raises(InsufficientPrivilege):
        db.execute("EXPLAIN SELECT * FROM t WHERE word > 'secret 5' ORDER BY id LIMIT 1")
    assert heard == []


@pytest.mark.parametrize("hidden_by", ["policy", "view"])
@pytest.mark.parametrize(
    "query",
    [
        "SELECT * FROM {} WHERE a < 3000 AND b < 3000",
        "SELECT count(*) FROM {} WHERE a < 3000 AND b < 3000",
        "SELECT * FROM {} WHERE b < 3000 ORDER BY a LIMIT 1",
    ],
)
def test_a_plan_does_not_tell_where_hidden_rows_lie(
    db: Connection, query: str, hidden_by: str
) -> None:
    """The two tables have the same statistics, but for the sign of a correlation."""
    for table, b in (("rising", "i"), ("falling", "30001 - i")):
        db.execute(f"""
            CREATE TABLE {table} AS
            SELECT i AS a, {b} AS b, i % 2 = 0 AS is_shown FROM generate_series(1, 30000) i;
            CREATE INDEX ON {table} (a);
            CREATE INDEX ON {table} USING ubtree (a, b) INCLUDE (is_shown) WITH (fillfactor = 10);
            ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
            CREATE POLICY shown ON {table} USING (is_shown);
            CREATE VIEW {table}_view WITH (security_barrier) AS
                SELECT * FROM {table} WHERE is_shown;
            GRANT SELECT ON {table}_view TO PUBLIC
        """)
        db.execute(f"VACUUM ANALYZE {table}")
    db.execute(f"SET ROLE {READER if hidden_by == 'policy' else STRANGER}")
    suffix = "_view" if hidden_by == "view" else ""
    queries = [query.format(table + suffix) for table in ("rising", "falling")]
    first, second = (list(scans.nodes(scans.plan_tree(db, each, "COSTS"))) for each in queries)
    assert [node["Node Type"] for node in first] == [node["Node Type"] for node in second]
    for one, other in zip(first, second, strict=True):
        assert one["Plan Rows"] == pytest.approx(other["Plan Rows"], rel=0.1)
        # The indexes differ by a tenth in size, which is no secret.
        assert one["Total Cost"] == pytest.approx(other["Total Cost"], rel=0.2)
    assert scans.planning_buffers(db, queries[0]) == scans.planning_buffers(db, queries[1])


@pytest.mark.parametrize("member", ["tenant IN (SELECT tenant FROM members)", "tenant = 0"])
def test_a_recheck_keeps_the_policy_before_a_users_function(db: Connection, member: str) -> None:
    # The index cannot decide on the tiny coordinates, so the rows of their leaves are rechecked.
    db.execute(f"""
        CREATE TABLE members AS SELECT 0 AS tenant;
        CREATE TABLE t AS
        SELECT i AS id, i % 2 AS tenant, point(i % 60, i / 60) AS p FROM generate_series(1, 6000) i;
        INSERT INTO t VALUES (-1, 1, point(1e-200, 1)), (-2, 0, point(1e-200, 3.001));
        CREATE INDEX ON t USING ubtree (p, id);
        CREATE FUNCTION spy(id int) RETURNS bool STABLE COST 1 LANGUAGE plpgsql AS
        $$ BEGIN ASSERT id > 0 AND id % 2 = 0; RETURN true; END $$;
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY near ON t USING (p <@ circle '<(0,0),3>' AND {member});
        ANALYZE t;
        SET ROLE {READER}
    """)
    query = "SELECT * FROM t WHERE spy(id) ORDER BY id LIMIT 100"
    assert len(agreed_answer(db, scans.Scan(BY_INDEX.settings, "(UbtreeScan)"), query).rows) == 6


def test_a_guarded_value_is_not_computed(db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT i % 10 AS a, to_timestamp(i * 1e5) AS at, point(1e-200, i) AS p
        FROM generate_series(1, 6000) i;
        CREATE INDEX ON t USING ubtree (a, at, p);
        ANALYZE t;
        SET app.choice = 'all'
    """)
    choice = "current_setting('app.choice')"
    for where in (
        f"{choice} = 'all' OR a = (SELECT {choice}::int)",
        f"{choice} <> 'all' AND (at AT TIME ZONE {choice})::date = '1971-02-02'",
        f"CASE WHEN (SELECT false) THEN a = {choice}::int ELSE a = 1 END",
        f"{choice} <> 'all' AND a = COALESCE({choice}::int, a)",
        f"{choice} <> 'all' AND (a, at) > (1, {choice}::timestamptz)",
        " OR ".join([*(f"{choice} = '{number}'" for number in range(1500)), "a = 1"]),
        "(p <@ circle '<(0,0),9>' AND a NOT IN (SELECT generate_series(1, 3))) OR a = 7",
    ):
        query = f"SELECT count(*) FROM t WHERE {where}"
        assert not agreed_answer(db, scans.Scan(BY_INDEX.settings, "t_a_at_p_idx"), query).error
    db.execute("CREATE TABLE zones AS SELECT unnest(ARRAY['', 'UTC']) AS z; ANALYZE zones")
    joined = "zones LEFT JOIN t ON z <> '' AND a = 1 AND (at AT TIME ZONE z)::date = '1970-01-02'"
    by_index = scans.Scan(BY_INDEX.settings, "t_a_at_p_idx")
    assert agreed_answer(db, by_index, f"SELECT count(*) FROM {joined}").rows == [("2",)]


def test_inspection_shows_no_deleted_or_uncommitted_value(
    server: Server, database: str, db: Connection
) -> None:
    db.execute("CREATE TABLE t (n int, word text); CREATE INDEX i ON t USING ubtree (n, word)")
    db.execute("INSERT INTO t VALUES (-777, 'deleted'), (1, 'kept'), (2, 'shown')")
    db.execute("REINDEX INDEX i")
    db.execute("DELETE FROM t WHERE n < 0")
    with server.connect(database, autocommit=False) as other:
        other.execute("INSERT INTO t VALUES (777, 'uncommitted')")
        extremes = db.execute("SELECT least_values, greatest_values FROM ubtree_regions('i')")
        assert extremes.fetchall() == [(["1", "kept"], ["2", "shown"])]
        picture = scalar(db, "SELECT ubtree_svg('i', 'n', 'word')")
    assert re.findall("kept|deleted|uncommitted", picture) == ["kept"]


def test_inspection_needs_the_schema(db: Connection) -> None:
    db.execute("CREATE SCHEMA closed; CREATE TABLE closed.t (n int)")
    db.execute("CREATE INDEX i ON closed.t USING ubtree (n); GRANT SELECT ON closed.t TO PUBLIC")
    index = scalar(db, "SELECT 'closed.i'::regclass::oid")
    db.execute(f"SET ROLE {STRANGER}")
    with pytest.raises(InsufficientPrivilege):
        db.execute(f"SELECT ubtree_regions({index})")
