"""Joins in the index: the plans that are made, and the cases in which a join could go wrong."""

import pytest
from psycopg import errors

from harness import Connection, Server, scalar
from pg_test.support import scans
from pg_test.support.answers import agreed_answer
from pg_test.support.scans import JOIN, Plan, Scan

STAR = """
CREATE TABLE shop AS SELECT id, 'town ' || id % 7 AS town, id % 10 AS size
FROM generate_series(1, 200) id;
CREATE TABLE day AS SELECT id, date '2026-01-01' + id AS date, id / 30 AS month
FROM generate_series(0, 359) id;
CREATE TABLE sale AS SELECT id, nullif(id * 7 % 211, 0) AS shop_id, id / 170 AS day_id,
    (id % 900 / 10.0)::numeric(8, 2) AS total,
    timestamptz '2026-01-01' + id * interval '8 min' AS at, repeat('.', 60) || id AS note
FROM generate_series(1, 60000) id;
ALTER TABLE shop ADD PRIMARY KEY (id);
ALTER TABLE day ADD PRIMARY KEY (id);
CREATE INDEX ub ON sale USING ubtree (day_id, shop_id, at) INCLUDE (id, total);
VACUUM ANALYZE;
"""
REPORT = """
SELECT town, sum(total) FROM sale JOIN shop s ON s.id = shop_id JOIN day d ON d.id = day_id
WHERE month = 3 GROUP BY 1"""
IN_WORKERS = Scan({**JOIN.settings, **scans.IN_PARALLEL}, "Parallel Custom Scan (UbtreeScan)")
IN_LITTLE_MEMORY = Scan({**JOIN.settings, "work_mem": "64kB"}, JOIN.shown_as)


@pytest.fixture
def star(server: Server, database: str, db: Connection) -> Connection:
    server.psql(STAR, database)
    return db


def lookups(tree: Plan) -> list[Plan]:
    return [each for node in scans.nodes(tree) for each in node.get("Lookups", [])]


def providers(tree: Plan) -> list[str]:
    return [str(node.get("Custom Plan Provider", node["Node Type"])) for node in scans.nodes(tree)]


def executed(db: Connection, scan: Scan, query: str) -> Plan:
    with scans.forcing(db, scan):
        return scans.executed(db, query)


def regions(tree: Plan, index: str = "ub") -> int:
    return int(
        sum(n["Regions Read"] for n in scans.nodes(tree) if index in n.get("Index Name", ""))
    )


def reasons(db: Connection, query: str) -> list[str]:
    details: list[str] = []
    db.add_notice_handler(lambda notice: details.append(notice.message_detail or ""))
    with db.transaction(force_rollback=True):
        db.execute("SET LOCAL ubtree.explain_aggregates = on")
        scans.plan(db, query)
    return list(details)


def test_a_report_is_joined_in_the_index_and_searches_by_the_keys(star: Connection) -> None:
    tree = scans.executed(star, REPORT)
    assert providers(tree).count("UbtreeAggregate") == 1
    assert not [name for name in providers(tree) if "Join" in name or "Loop" in name]
    by_keys = {each["Keys"]: each for each in lookups(tree)}
    assert by_keys[30]["Keys in Search"] and by_keys[30]["Peak Lookup Memory"] > 0
    assert by_keys[30]["Lookup Cond"] == "(sale.day_id = d.id)"
    whole = executed(star, scans.COUNT, "SELECT count(*) FROM sale")
    assert regions(tree) < regions(whole) / 2
    agreed_answer(star, JOIN, REPORT)


def test_explain_counts_the_entries_that_a_lookup_removed(star: Connection) -> None:
    query = "SELECT count(*) FROM sale JOIN shop s ON s.id = shop_id + 0 WHERE size = 1"
    tree = executed(star, JOIN, query)
    (lookup,) = lookups(tree)
    assert lookup["Rows Removed by Lookup"] == 60000 - scalar(star, query)
    (scan,) = [node for node in scans.nodes(tree) if node.get("Index Name") == "ub"]
    assert scan["Actual Rows"] == 60000


@pytest.mark.parametrize(
    ("setting", "is_used"),
    [("ubtree.enable_join", False), ("enable_indexscan", False), ("enable_hashjoin", True)],
)
def test_which_settings_govern_it(star: Connection, setting: str, is_used: bool) -> None:
    star.execute(f"SET {setting} = off")
    assert (JOIN.shown_as in scans.plan(star, REPORT)) == is_used


SALES = "FROM sale JOIN shop s ON s.id = shop_id"
MISTAKES = {
    "an OR across two tables": f"SELECT count(*) {SALES} WHERE size = 1 OR day_id < 9",
    "a NOT across two tables": f"SELECT count(*) {SALES} WHERE NOT (size = 1 AND day_id < 90)",
    "a clause beside the key": f"SELECT count(*) {SALES} AND total > size",
    "ON does not remove an outer join's rows": """
        SELECT count(*), count(town) FROM sale
        LEFT JOIN shop s ON s.id = shop_id AND total > 50 AND size < 3""",
    "WHERE does remove them": """
        SELECT count(*) FROM sale LEFT JOIN shop s ON s.id = shop_id WHERE coalesce(size, 5) > 4""",
    "a count under an anti join": """
        SELECT count(*) FROM sale WHERE NOT EXISTS (SELECT FROM shop s WHERE s.id = shop_id)""",
    "an anti join on two columns": """
        SELECT count(*) FROM sale
        WHERE NOT EXISTS (SELECT FROM shop s WHERE s.id = shop_id AND size = day_id)""",
    "keys from under a LIMIT": """
        SELECT count(*) FROM (SELECT * FROM sale ORDER BY id LIMIT 99) a JOIN sale b USING (id)
        JOIN shop s ON s.id = a.shop_id WHERE size = 3""",
    "keys from under DISTINCT": """
        SELECT count(*) FROM sale JOIN (SELECT DISTINCT size FROM shop) s ON size = day_id""",
    "NULL keys on both sides": """
        SELECT count(*), count(k), count(shop_id) FROM sale
        FULL JOIN (VALUES (NULL), (7), (NULL), (999)) v (k) ON k = shop_id""",
    "keys at both ends of bigint": """
        SELECT k, count(*) FROM sale JOIN (VALUES (-9223372036854775808), (5),
            (9223372036854775807)) v (k) ON k = shop_id GROUP BY 1""",
    "a key that no integer holds": """
        SELECT count(*) FROM sale JOIN (VALUES (4294967301), (6)) v (k) ON k = shop_id""",
    "an expression that fails on removed entries": f"""
        SELECT sum(1000 / (shop_id - 10)) {SALES} WHERE size <> 0""",
    "a later key that fails on removed entries": f"""
        SELECT count(*) {SALES} JOIN day d ON d.id = 100 / (shop_id - 10 + s.size - s.size)
        WHERE size <> 0""",
    "every shop with its total": """
        SELECT s.id, count(total), sum(total) FROM shop s
        LEFT JOIN sale ON s.id = shop_id AND day_id = 3 AND total > 70 GROUP BY 1""",
    "keys do not narrow the search under a right join": """
        SELECT count(*), count(sale.id) FROM sale RIGHT JOIN shop s ON s.id = shop_id AND day_id < 1
        JOIN day d ON d.id = coalesce(day_id, 2) WHERE month = 0""",
    "a constant that an outer join makes NULL": """
        SELECT count(one), count(*) FROM shop s
        LEFT JOIN (SELECT 1 AS one, * FROM sale WHERE day_id = 3) a ON s.id = shop_id""",
    "a key that is read from inside EXISTS": """
        SELECT count(*) FROM (SELECT * FROM shop s
            WHERE EXISTS (SELECT FROM sale WHERE shop_id = s.id)) s JOIN day d ON s.id = d.id""",
    "the same beside a condition": """
        SELECT count(*) FROM (SELECT * FROM sale
            WHERE EXISTS (SELECT FROM shop s WHERE s.id = shop_id AND size <> day_id)) a
        JOIN day d ON shop_id = d.id""",
    "a side that fails, and that no entry reaches": """
        SELECT count(k) FROM sale LEFT JOIN (SELECT id, 1 / (id - 5) AS k FROM shop OFFSET 0) s
        ON s.id = shop_id WHERE day_id + shop_id < 0""",
    "ranges inside one another": """
        SELECT count(*), sum(n) FROM sale JOIN generate_series(0, 170) n
        ON day_id >= n AND day_id <= 340 - n WHERE shop_id = 3""",
    "a snowflake": f"""
        SELECT month, count(*) {SALES} JOIN day d ON d.id = size * 31 GROUP BY 1""",
    "days with gaps": """
        SELECT d, count(total) FROM generate_series(date '2025-12-25', '2026-02-01', '1 day') d
        LEFT JOIN sale ON at::date = d AND shop_id = 7 GROUP BY 1""",
    "periods": """
        SELECT d, sum(total)
        FROM generate_series(timestamptz '2025-12-01', '2026-04-01', '1 week') d
        LEFT JOIN sale ON at >= d AND at < d + interval '1 week' GROUP BY 1""",
    "periods that overlap, are empty or have no end": """
        SELECT low, high, count(*) FROM sale JOIN (VALUES (0, 2147483647), (5, 9), (7, 7), (9, 5),
            (6, 300), (NULL, 4)) p (low, high) ON day_id > low AND day_id <= high GROUP BY 1, 2""",
    "a side that is a CTE, read twice": """
        WITH big AS MATERIALIZED (SELECT id FROM shop WHERE size > 7)
        SELECT count(*) FROM sale JOIN big a ON a.id = shop_id JOIN big b ON b.id = day_id""",
    "a recursive CTE as the side": """
        WITH RECURSIVE hop (id, depth) AS (VALUES (1, 0) UNION ALL SELECT shop_id, depth + 1
            FROM hop JOIN sale USING (id) WHERE depth < 9) SELECT * FROM hop""",
    "columns that only the table has": f"SELECT sale.id, note, town {SALES} WHERE s.id < 3",
    "whole rows and system columns": f"SELECT sale.ctid, s, sale {SALES} WHERE s.id = day_id",
}


def test_the_answers_are_the_servers(star: Connection) -> None:
    for name, query in MISTAKES.items():
        answer = agreed_answer(star, JOIN, query)
        assert answer.rows and not answer.error, name


def test_the_expressions_collation_decides(star: Connection) -> None:
    try:
        star.execute(
            "CREATE COLLATION caseless"
            " (provider = icu, locale = 'und-u-ks-level1', deterministic = false)"
        )
    except errors.FeatureNotSupported:
        pytest.skip("this server has no ICU")
    star.execute("CREATE INDEX ON shop USING ubtree (town)")
    query = "SELECT count(*) FROM shop JOIN (VALUES ('TOWN 1'), ('town 2')) v (t) ON t = town"
    assert agreed_answer(star, JOIN, query).rows == [("29",)]
    assert agreed_answer(star, JOIN, f"{query} COLLATE caseless").rows == [("58",)]


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Apia", "Asia/Tokyo"])
def test_dates_join_timestamps_at_the_ends_of_both(db: Connection, zone: str) -> None:
    db.execute(
        "CREATE TABLE t AS SELECT unnest('{-infinity, 4714-11-24 BC, 2011-12-30, 2011-12-31,"
        " 294276-12-31, 294277-01-01, 5874897-12-31, infinity}'::date[]) AS day;"
        f"CREATE INDEX ON t USING ubtree (day); SET TimeZone = '{zone}'"
    )
    for kind in ("timestamp", "timestamptz"):
        times = f"unnest('{{-infinity, 2011-12-31, 294276-12-31, infinity}}'::{kind}[]) at"
        assert len(agreed_answer(db, JOIN, f"SELECT * FROM t JOIN {times} ON at = day").rows) >= 4


def test_a_volatile_function_runs_once_for_each_row(star: Connection) -> None:
    star.execute("CREATE SEQUENCE calls")
    with scans.forcing(star, JOIN):
        query = f"SELECT count(nextval('calls')) {SALES} WHERE size = 1"
        assert "UbtreeJoin" in scans.plan(star, query)
        assert scalar(star, query) == scalar(star, "SELECT currval('calls')")
        star.execute("ALTER SEQUENCE calls RESTART")
        query = f"SELECT count(*) {SALES} AND size + total + nextval('calls') > 0"
        assert "UbtreeJoin" in scans.plan(star, query)
        assert scalar(star, query) == scalar(star, "SELECT currval('calls')")


def test_a_volatile_hash_function_is_left_to_the_server(star: Connection) -> None:
    star.execute(
        "CREATE FUNCTION own_hash(int) RETURNS int STRICT LANGUAGE sql AS 'SELECT hashint4($1)';"
        "CREATE FUNCTION same(int, int) RETURNS bool LANGUAGE plpgsql IMMUTABLE STRICT"
        " AS 'BEGIN RETURN $1 = $2; END';"
        "CREATE OPERATOR === (LEFTARG = int, RIGHTARG = int, FUNCTION = same,"
        " COMMUTATOR = ===, HASHES);"
        "CREATE OPERATOR CLASS own FOR TYPE int USING hash AS OPERATOR 1 ===, FUNCTION 1 own_hash"
    )
    query = "SELECT count(*) FROM sale JOIN shop s ON s.id === shop_id WHERE day_id < 9"
    assert [each for each in reasons(star, query) if "no equality" in each]
    star.execute("ALTER FUNCTION own_hash IMMUTABLE")
    agreed_answer(star, JOIN, query)


def test_a_partial_index_needs_its_predicate(star: Connection) -> None:
    star.execute("DROP INDEX ub; CREATE INDEX ON sale USING ubtree (shop_id) WHERE day_id < 9")
    agreed_answer(star, JOIN, f"SELECT count(*) {SALES} WHERE day_id < 9")
    with scans.forcing(star, JOIN):
        assert JOIN.shown_as not in scans.plan(star, f"SELECT count(*) {SALES}")


def test_workers_count_each_entry_once(star: Connection) -> None:
    for query in [REPORT, f"SELECT sale.id, town {SALES} WHERE size = 2"]:
        agreed_answer(star, IN_WORKERS, query)
    # Each worker would add the shops that it saw no sale for.
    every_shop = MISTAKES["every shop with its total"]
    agreed_answer(star, Scan(IN_WORKERS.settings, JOIN.shown_as), every_shop)


def test_a_sorted_join_stops_early(star: Connection) -> None:
    query = f"SELECT at, note, town {SALES} WHERE size = 4 ORDER BY at DESC LIMIT 10"
    tree = executed(star, JOIN, query)
    assert providers(tree)[:3] == ["Limit", "UbtreeJoin", "UbtreeScan"]
    assert regions(tree) < regions(executed(star, scans.COUNT, "SELECT count(*) FROM sale")) / 2
    agreed_answer(star, JOIN, query)


# The planner takes it to return 100 rows.
UNDERESTIMATED = """
CREATE FUNCTION many(keys int) RETURNS TABLE (k int, word text) ROWS 100 LANGUAGE plpgsql AS
'BEGIN RETURN QUERY SELECT n % keys, md5(n::text) FROM generate_series(1, 100000) n; END'"""


@pytest.mark.parametrize("keys", [1, 100_000], ids=["one key", "unique keys"])
def test_a_side_far_beyond_its_estimate_spills(star: Connection, keys: int) -> None:
    star.execute(UNDERESTIMATED)
    # With one key, every row of the side matches the one sale whose key is 0.
    side, key = f"many({keys})", "k = sale.id - 7"
    for query in [
        *(
            f"SELECT count(*), count(total), max(word) FROM sale {kind} JOIN {side} ON {key}"
            for kind in ("INNER", "LEFT", "RIGHT", "FULL")
        ),
        *(
            f"SELECT count(*) FROM sale WHERE {test}"
            f" (SELECT FROM {side} WHERE {key} AND left(word, 1) > id::text)"
            for test in ("EXISTS", "NOT EXISTS")
        ),
    ]:
        agreed_answer(star, IN_LITTLE_MEMORY, query)
        (lookup,) = lookups(executed(star, IN_LITTLE_MEMORY, query))
        assert lookup["Peak Lookup Disk"] > 0
        # 64kB times hash_mem_multiplier, and one batch of the side's rows.
        assert lookup["Peak Lookup Memory"] < 128 + 64


def test_a_spilled_join_keeps_its_order(star: Connection) -> None:
    star.execute(UNDERESTIMATED)
    query = "SELECT at, word FROM sale JOIN many(100000) ON k = sale.id ORDER BY at LIMIT 5"
    tree = executed(star, IN_LITTLE_MEMORY, query)
    assert providers(tree)[:2] == ["Limit", "UbtreeJoin"] and lookups(tree)[0]["Peak Lookup Disk"]
    agreed_answer(star, IN_LITTLE_MEMORY, query)


@pytest.mark.parametrize(
    "query",
    [
        "SELECT count(*) FROM sale JOIN (SELECT generate_series(1, 2000000000) k) s ON k = id",
        "SELECT count(*) FROM sale JOIN many(1) ON k = day_id / 999 AND length(word) + id < 0",
    ],
    ids=["reading a side", "testing pairs"],
)
def test_it_can_be_cancelled(star: Connection, query: str) -> None:
    star.execute(UNDERESTIMATED)
    with pytest.raises(errors.QueryCanceled), scans.forcing(star, IN_LITTLE_MEMORY):
        assert JOIN.shown_as in scans.plan(star, query)
        star.execute("SET LOCAL statement_timeout = 200")
        star.execute(query)


def test_a_side_is_read_again_only_when_its_parameters_change(star: Connection) -> None:
    query = """
        SELECT (SELECT sum(total) FROM sale JOIN shop s ON s.id = shop_id
                JOIN day d ON d.id = day_id WHERE size = 1 AND month = g)
        FROM generate_series(0, 14) g"""
    agreed_answer(star, JOIN, query)
    loops = {
        n.get("Relation Name"): n["Actual Loops"] for n in scans.nodes(executed(star, JOIN, query))
    }
    assert (loops["shop"], loops["day"]) == (1, 15)


def test_partitions_are_pruned_when_a_prepared_join_runs(star: Connection) -> None:
    star.execute("CREATE TABLE parted (LIKE sale) PARTITION BY RANGE (day_id)")
    for at in range(4):
        bounds = f"FROM ({at * 90}) TO ({at * 90 + 90})"
        star.execute(f"CREATE TABLE part{at} PARTITION OF parted FOR VALUES {bounds}")
    star.execute(
        "INSERT INTO parted SELECT * FROM sale;"
        "CREATE INDEX ON parted USING ubtree (day_id, shop_id) INCLUDE (total); ANALYZE parted;"
        "SET plan_cache_mode = force_generic_plan"
    )
    text = "SELECT town, sum(total) FROM parted JOIN shop s ON s.id = shop_id"
    text += " WHERE day_id < {} GROUP BY 1"
    star.execute(f"PREPARE report (int) AS {text.format('$1')}")
    for last, partitions in [(50, 1), (200, 3)]:
        tree = executed(star, JOIN, f"EXECUTE report ({last})")
        assert (providers(tree).count("UbtreeScan"), len(lookups(tree))) == (partitions, 1)
        expected = scans.rows(star, scans.SEQUENTIAL, text.format(last))
        assert sorted(star.execute(f"EXECUTE report ({last})").fetchall()) == sorted(expected)


def test_long_values_are_passed_on_without_being_read(star: Connection) -> None:
    star.execute(
        "CREATE TABLE manual (id int, body text);"
        "ALTER TABLE manual ALTER body SET STORAGE EXTERNAL;"
        "INSERT INTO manual SELECT n, repeat(n::text, 50000) FROM generate_series(1, 50) n"
    )
    query = "SELECT sale.id, pg_column_size(body), left(body, 3)"
    query += " FROM sale JOIN manual m ON m.id = shop_id WHERE day_id = 0"
    agreed_answer(star, JOIN, query)
    assert lookups(executed(star, JOIN, query))[0]["Peak Lookup Memory"] < 20


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        (f"SELECT total {SALES} FOR UPDATE OF sale", "locks, updates or deletes"),
        ("DELETE FROM sale USING shop s WHERE s.id = shop_id", "locks, updates or deletes"),
        (
            "SELECT FROM shop WHERE EXISTS"
            " (SELECT FROM sale WHERE day_id BETWEEN size AND shop.id)",
            "each range",
        ),
        ("SELECT 1 FROM sale JOIN shop ON size < day_id", "no equality"),
        (f"SELECT count(*) {SALES} AND size + total > random()", "volatile"),
        (
            "SELECT town FROM sale LEFT JOIN shop s ON s.id = shop_id"
            " AND size < (SELECT month FROM day WHERE id = day_id + size)",
            "subquery",
        ),
        ("SELECT 1 FROM sale, generate_series(1, day_id) g WHERE g = shop_id", "LATERAL"),
        (f"SELECT note {SALES} LIMIT 1", "Its cost would be"),
        (f"SELECT string_agg(town, '') {SALES}", "no code for string_agg"),
    ],
)
def test_it_says_why_a_join_is_left_to_the_server(
    star: Connection, query: str, reason: str
) -> None:
    if "cost" in reason:
        star.execute("SET random_page_cost = 1000")
    assert [each for each in reasons(star, query) if reason in each]
    assert reasons(star, REPORT) == []


POLICIES = {
    "IN": "shop_id IN (SELECT shop FROM clerk WHERE name = current_user)",
    "EXISTS": "EXISTS (SELECT FROM clerk WHERE shop = shop_id AND name = current_user)",
    "OR": "day_id = 300 OR shop_id IN (SELECT shop FROM clerk WHERE name = current_user)",
    "INCLUDE": "id IN (SELECT shop FROM clerk WHERE name = current_user)",
}


@pytest.fixture
def as_clerk(star: Connection) -> Connection:
    star.execute(
        "DO 'BEGIN CREATE ROLE clerk; EXCEPTION WHEN duplicate_object THEN NULL; END';"
        "CREATE TABLE clerk (name text, shop int);"
        "INSERT INTO clerk VALUES ('clerk', 1), ('clerk', 70), ('clerk', NULL), ('other', 2);"
        "GRANT SELECT ON sale, shop, clerk TO clerk; ALTER TABLE sale ENABLE ROW LEVEL SECURITY"
    )
    return star


@pytest.mark.parametrize("policy", POLICIES)
def test_a_policys_subquery_becomes_a_search(as_clerk: Connection, policy: str) -> None:
    as_clerk.execute(f"CREATE POLICY own ON sale USING ({POLICIES[policy]}); SET ROLE clerk")
    query = "SELECT day_id / 100, count(*) FROM sale GROUP BY 1"
    assert agreed_answer(as_clerk, scans.AGGREGATE, query).rows
    tree = executed(as_clerk, scans.AGGREGATE, query)
    (node,) = [each for each in scans.nodes(tree) if "Index Name" in each]
    assert "SubPlan" in node["Index Cond"] and "Filter" not in node
    with scans.forcing(as_clerk, scans.AGGREGATE):
        assert "Scan on clerk" in scans.plan(as_clerk, query)
    assert agreed_answer(as_clerk, JOIN, f"SELECT town, count(*) {SALES} GROUP BY 1").rows


def test_a_subquery_under_or_follows_an_outer_querys_value(star: Connection) -> None:
    inner = "shop_id IN (SELECT id FROM shop WHERE size = {}) AND sale.id % 3 = 0 OR day_id = 3"
    own_scan = Scan(JOIN.settings, "(UbtreeScan) on sale")
    once = f"SELECT count(*) FROM sale WHERE {inner.format(1)}"
    agreed_answer(star, own_scan, once)
    with scans.forcing(star, own_scan):
        plan = scans.plan(star, once)
    assert [line for line in plan.splitlines() if "Index Cond" in line and "SubPlan" in line]
    repeated = f"SELECT g, (SELECT count(*) FROM sale WHERE {inner.format('g')})"
    no_table_scan = Scan({**JOIN.settings, "enable_seqscan": "off"}, "Index")
    agreed_answer(star, no_table_scan, f"{repeated} FROM generate_series(0, 2) g")


def test_privileges_and_policies_hold_on_the_side(as_clerk: Connection) -> None:
    as_clerk.execute(
        "CREATE POLICY all_sales ON sale USING (true); ALTER TABLE shop ENABLE ROW LEVEL SECURITY;"
        "CREATE POLICY small ON shop USING (size < 2); SET ROLE clerk"
    )
    query = f"SELECT max(size), sum(10 / (size - 5)) {SALES} AND 10 / (size - 5) < total"
    assert agreed_answer(as_clerk, JOIN, query).rows[0][0] == "1"
    with pytest.raises(errors.InsufficientPrivilege), scans.forcing(as_clerk, JOIN):
        as_clerk.execute(REPORT)


def test_serializable_sees_a_conflict_through_a_join(
    server: Server, database: str, star: Connection
) -> None:
    query = "SELECT count(*) FROM sale JOIN day d ON d.id = day_id WHERE month = {}"
    with server.connect(database) as other:
        for connection, month in [(star, 1), (other, 9)]:
            connection.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
            scans.apply(connection, JOIN.settings, local=True)
            assert JOIN.shown_as in scans.plan(connection, query.format(month))
            connection.execute(query.format(month))
        with pytest.raises(errors.SerializationFailure):
            star.execute("INSERT INTO sale (day_id) VALUES (275)")
            other.execute("INSERT INTO sale (day_id) VALUES (35)")
            star.execute("COMMIT")
            other.execute("COMMIT")


def test_a_join_under_a_locking_query_is_run_again_for_a_changed_row(
    server: Server, database: str, star: Connection
) -> None:
    counts = f"SELECT shop_id, count(*) AS n {SALES} WHERE total > 1 AND total * 2 > 3 GROUP BY 1"
    update = f"UPDATE day SET month = month + n FROM ({counts}) c WHERE shop_id = day.id"
    scans.apply(star, JOIN.settings)
    assert JOIN.shown_as in scans.plan(star, update)
    sales = scalar(star, f"SELECT n FROM ({counts}) c WHERE shop_id = 5")
    with server.connect(database) as other, other.transaction():
        other.execute("UPDATE day SET month = 1000 WHERE id = 5")
        star.pgconn.send_query(update.encode())
        while not scalar(other, "SELECT count(*) FROM pg_locks WHERE NOT granted"):
            pass
    while star.pgconn.get_result():
        pass
    assert scalar(star, "SELECT month FROM day WHERE id = 5") == 1000 + sales
