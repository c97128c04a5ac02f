"""What ubtree_advise advises, and that its statements run and have the promised effect."""

import re
from pathlib import Path

import pytest
from psycopg.errors import ObjectNotInPrerequisiteState

from harness import Connection, Server, scalar
from pg_test.conftest import StartServer
from pg_test.support.advice import (
    ORDER_ROWS,
    REPORTS,
    advise,
    create_orders,
    notices,
    plan_of,
    take,
)


@pytest.fixture
def orders(db: Connection) -> Connection:
    create_orders(db)
    return db


def columns_of(statement: str) -> tuple[set[str], set[str]]:
    """The keys and the INCLUDE columns."""
    found = re.search(r"USING ubtree \((.*?)\)(?: INCLUDE \((.*?)\))?(?: WITH|$)", statement)
    assert found
    return set(found[1].split(", ")), set(found[2].split(", ") if found[2] else [])


@pytest.mark.parametrize("small_limits", ["off", "on"])
def test_advice_runs_helps_and_is_not_given_twice(orders: Connection, small_limits: str) -> None:
    orders.execute(f"SET ubtree.debug_small_limits = {small_limits}")
    lookup = "SELECT * FROM orders WHERE id = 41"
    with notices(orders) as told:
        (advice,) = advise(orders, [lookup, *REPORTS])
    assert told == []
    assert advice.table_name == "orders"
    assert advice.create_index.startswith("CREATE INDEX CONCURRENTLY ON public.orders USING ubtree")
    keys, included = columns_of(advice.create_index)
    assert keys and keys <= {"shop", "day"}
    assert keys | included == {"shop", "day", "state", "total"}
    assert sorted(advice.helps) == sorted(REPORTS)

    def cost(statement: str) -> float:
        return float(scalar(orders, f"EXPLAIN (FORMAT JSON) {statement}")[0]["Plan"]["Total Cost"])

    before = [cost(each) for each in REPORTS]
    assert scalar(orders, "SELECT count(*) FROM pg_index WHERE indrelid = 'orders'::regclass") == 1
    name = take(orders, advice)
    assert all(name in plan_of(orders, each) for each in REPORTS)
    assert (
        2
        < advice.speedup
        < max(old / cost(each) for old, each in zip(before, REPORTS, strict=True))
    )
    assert advise(orders, [lookup, *REPORTS]) == []


def test_no_advice_where_b_trees_serve_or_nothing_would(orders: Connection) -> None:
    orders.execute("CREATE INDEX ON orders (buyer, day); CREATE INDEX ON orders (total)")
    orders.execute("CREATE TABLE tiny AS SELECT n FROM generate_series(1, 50) n")
    orders.execute("CREATE TABLE empty (n int)")
    statements = [
        "SELECT * FROM orders WHERE id = $1",
        "SELECT sum(total) FROM orders WHERE buyer = $1 AND day BETWEEN $2 AND $3",
        "SELECT id, total FROM orders ORDER BY total DESC LIMIT $1 OFFSET $2",
        "SELECT * FROM orders",
        "SELECT sum(n) FROM tiny WHERE n > 5",
        "SELECT sum(n) FROM empty WHERE n > 5",
        "SELECT count(*) FROM pg_attribute, pg_proc WHERE attnum > pronargs",
        "UPDATE orders SET state = $1 WHERE id = $2",
    ]
    with notices(orders) as told:
        assert advise(orders, statements) == []
        assert advise(orders, []) == []
        assert orders.execute("SELECT ubtree_advise(NULL)").fetchall() == []
        assert orders.execute("SELECT ubtree_advise(ARRAY[NULL, '', ';'])").fetchall() == []
    assert told == []


def test_parameters_and_the_forms_that_pg_stat_statements_records(orders: Connection) -> None:
    statements = [
        "SELECT sum(total) FROM orders WHERE shop = $1 AND day BETWEEN $2 AND $3",
        "SELECT count(*) FROM orders WHERE shop = ANY ($7) AND ($2 IS NULL OR day > $2)",
        "SELECT count(*) FROM orders WHERE day > date $1 - interval $2 day /* date $3 */",
        "SELECT count(*) FROM orders WHERE day > timestamp with time zone $1 AND day > now() - $2",
        "SELECT extract($1 FROM day), sum(total) FROM orders WHERE shop = $2 GROUP BY 1",
        "SELECT date_trunc($1, day), sum(CASE WHEN state = $2 THEN $3 ELSE $4 END) FROM orders"
        " WHERE shop = $5 GROUP BY date_trunc($6, day)",
        "SELECT extract($1 FROM day), extract($2 FROM day), floor(total / $3) * $4, count(*)"
        " FROM orders WHERE shop = $5"
        " GROUP BY extract(year FROM day), extract(dow FROM day), floor(total / 2.5) * 9",
        "SELECT DISTINCT total / $1 FROM orders WHERE shop = $2 ORDER BY total / 100",
        "DECLARE report CURSOR FOR SELECT day, total FROM orders WHERE shop = 4",
    ]
    with notices(orders) as told:
        (advice,) = advise(orders, statements)
    assert told == []
    assert sorted(advice.helps) == sorted(statements)
    take(orders, advice)
    assert advise(orders, statements) == []


def test_bad_statements_are_skipped_with_the_reason(orders: Connection) -> None:
    reasons = {
        "SELEC 1": 'syntax error at or near "SELEC"',
        "SELECT 'open": "unterminated quoted string",
        "SELECT * FROM missing": 'relation "missing" does not exist',
        "SELECT nothing FROM orders WHERE id = $1": 'column "nothing" does not exist',
        "SELECT sum(memo) FROM orders WHERE id > $1": "function sum(text) does not exist",
        "SELECT count(*) FROM orders WHERE buyer = 1 / 0": "division by zero",
        "SELECT " + "1 + " * 50_000 + "1": "stack depth limit exceeded",
        "VACUUM orders": "it is not a SELECT",
    }
    with notices(orders) as told:
        (advice,) = advise(orders, [*reasons, "; ".join(REPORTS)])
    assert sorted(advice.helps) == sorted(REPORTS)
    for notice, (statement, reason) in zip(told, reasons.items(), strict=True):
        assert reason in notice
        assert statement[:100] in notice
        assert len(notice) < 400


def test_a_foreign_table_that_cannot_be_reached_is_skipped(
    orders: Connection, tmp_path: Path
) -> None:
    orders.execute(f"""
        CREATE EXTENSION postgres_fdw;
        CREATE SERVER gone FOREIGN DATA WRAPPER postgres_fdw
            OPTIONS (host '{tmp_path}', use_remote_estimate 'true');
        CREATE USER MAPPING FOR CURRENT_USER SERVER gone;
        CREATE FOREIGN TABLE remote (id int) SERVER gone""")
    with notices(orders) as told:
        assert advise(orders, ["SELECT * FROM remote", *REPORTS])
    assert [notice for notice in told if "could not connect" in notice]


def test_a_tenant_becomes_the_prefix(db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT abs(hashint4(n)) % 40 tenant, hashint4(n + 1) a, hashint4(n + 2) b,
            hashint8(n) c, hashint8(n + 1) d, repeat('x', 60) memo
        FROM generate_series(1, 600000, 3) n""")
    db.execute("VACUUM ANALYZE t")
    narrow = "BETWEEN 0 AND 100000000"
    statements = [
        f"SELECT sum(c), sum(d) FROM t WHERE tenant = 7 {more}"
        for more in ("", "AND c > 0", "AND d > 0", f"AND a {narrow}", f"AND b {narrow}")
    ]
    (advice,) = advise(db, statements)
    assert re.search(r"ubtree \(tenant(\)|, .* WITH \(prefix_columns = 1\))", advice.create_index)
    take(db, advice)


def test_expressions_become_keys_unless_they_fail(db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT 'User' || n % 50 AS name, jsonb_build_object(
            'kind', 'k' || n % 9, 'size', n % 1000, 'rest', repeat(md5(n::text), 9),
            'odd', CASE WHEN n % 9 = 0 THEN '1' ELSE 'x' END) body
        FROM generate_series(1, 30000) n""")
    db.execute("VACUUM ANALYZE t")
    statements = [
        "SELECT count(*) FROM t WHERE lower(name) = 'user7'",
        "SELECT body ->> 'kind', count(*) FROM t WHERE (body ->> 'size')::int < 40 GROUP BY 1",
    ]
    failing = "SELECT count(*) FROM t WHERE body ->> 'kind' = 'k0' AND (body ->> 'odd')::int = 1"
    with_cast = "SELECT count(*) FROM t WHERE (body ->> 'size')::int > 998.5"
    advised = advise(db, [with_cast, *statements, failing])
    assert [note for each in advised for note in each.notes if "will fail if" in note]
    text = " ".join(each.create_index for each in advised)
    assert "(((body ->> 'size'::text))::integer)" in text
    assert "odd" not in text
    names = [take(db, each) for each in advised]
    assert all(any(name in plan_of(db, each) for name in names) for each in statements)


@pytest.mark.parametrize("pages_sampled", ["all", "some"])
def test_a_column_with_one_huge_value_is_left_out(orders: Connection, pages_sampled: str) -> None:
    huge = "(SELECT string_agg(md5(n::text), '') FROM generate_series(1, 400) n)"
    orders.execute(f"UPDATE orders SET state = {huge} WHERE id = 4001")
    orders.execute("VACUUM ANALYZE orders")
    if pages_sampled == "some":
        # In a table of so many pages, only the close-up reads them all.
        orders.execute("ALTER TABLE orders SET (fillfactor = 10)")
        orders.execute("VACUUM FULL orders")
        orders.execute("VACUUM ANALYZE orders")
    (advice,) = advise(orders, REPORTS)
    assert "state" not in advice.create_index
    take(orders, advice)


def test_names_are_quoted(db: Connection) -> None:
    table, key, value = '"Odd; Schema"."Order ""s"""', '"select"', '"a); DROP TABLE x; --é"'
    db.execute('CREATE SCHEMA "Odd; Schema"')
    create_orders(db, table)
    db.execute(f"ALTER TABLE {table} RENAME shop TO {key}")
    db.execute(f"ALTER TABLE {table} RENAME total TO {value}")
    statement = f"SELECT sum({value}) FROM {table} WHERE {key} = 3"
    (advice,) = advise(db, [statement])
    assert advice.table_name == table
    assert advice.create_index == (
        f"CREATE INDEX CONCURRENTLY ON {table} USING ubtree ({key}) INCLUDE ({value})"
    )
    take(db, advice)
    assert "UbtreeAggregate" in plan_of(db, statement)


def test_a_partitioned_table_gets_one_statement(db: Connection) -> None:
    create_orders(db, "source")
    db.execute("CREATE TABLE orders (LIKE source) PARTITION BY RANGE (day)")
    db.execute("CREATE TABLE old PARTITION OF orders FOR VALUES FROM (MINVALUE) TO ('2026-01-01')")
    db.execute("CREATE TABLE new PARTITION OF orders DEFAULT PARTITION BY LIST (state)")
    db.execute("CREATE TABLE paid PARTITION OF new FOR VALUES IN ('paid')")
    # This partition's columns have other numbers than its parent's.
    db.execute("CREATE TABLE rest AS SELECT memo, state, total, buyer, day, shop, id FROM orders")
    db.execute(
        "ALTER TABLE rest ALTER id SET NOT NULL; ALTER TABLE new ATTACH PARTITION rest DEFAULT"
    )
    db.execute(f"INSERT INTO orders {ORDER_ROWS}; CREATE INDEX by_shop ON orders (shop)")
    db.execute("VACUUM ANALYZE orders")
    statements = [*REPORTS, "SELECT sum(total) FROM rest WHERE shop = 5"]
    (advice,) = advise(db, statements)
    assert advice.create_index.startswith("CREATE INDEX ON public.orders USING ubtree")
    assert sorted(advice.helps) == sorted(statements)
    assert advice.notes_with("on each partition")
    assert advice.notes_with("B-tree public.by_shop.")
    take(db, advice)
    assert all("Ubtree" in plan_of(db, each) for each in statements)
    assert advise(db, statements) == []


def test_a_joined_table_gets_its_join_column(orders: Connection) -> None:
    orders.execute("CREATE TABLE buyers AS SELECT id, id % 7 land FROM generate_series(0, 4999) id")
    orders.execute("ALTER TABLE buyers ADD PRIMARY KEY (id); ANALYZE buyers")
    orders.execute("CREATE VIEW late AS SELECT * FROM orders WHERE day > '2026-09-01'")
    statement = "SELECT land, sum(total) FROM late JOIN buyers b ON b.id = buyer GROUP BY 1"
    (advice,) = advise(orders, [statement])
    assert set.union(*columns_of(advice.create_index)) == {"day", "buyer", "total"}
    assert take(orders, advice) in plan_of(orders, statement)


def test_notes_name_updates_and_unused_b_trees(orders: Connection) -> None:
    orders.execute("CREATE TABLE shops AS SELECT generate_series(0, 19) id")
    orders.execute("ALTER TABLE shops ADD PRIMARY KEY (id)")
    orders.execute("CREATE INDEX by_shop ON orders (shop); CREATE INDEX by_buyer ON orders (buyer)")
    orders.execute("CREATE INDEX never_read ON orders (memo)")
    statements = [
        *REPORTS,
        "SELECT * FROM orders WHERE buyer = 7",
        "UPDATE orders SET total = total + 1 WHERE id = 5",
        # This one is not HOT as it is.
        "UPDATE orders SET state = 'paid', memo = '' WHERE id = 5",
    ]
    (advice,) = advise(orders, statements)
    (hot,) = advice.notes_with("HOT")
    assert '"total": UPDATE orders SET total' in hot
    (unused,) = advice.notes_with("B-tree")
    assert "public.by_shop" in unused

    for constraint in ("UNIQUE (shop, id)", "FOREIGN KEY (shop) REFERENCES shops"):
        with orders.transaction(force_rollback=True):
            if constraint.startswith("UNIQUE"):
                orders.execute("DROP INDEX by_shop")
            orders.execute(f"ALTER TABLE orders ADD {constraint}")
            assert "Index" in plan_of(orders, REPORTS[1])
            assert advise(orders, statements)[0].notes_with("B-tree") == []

    # An update that outweighs the reports keeps its column out.
    (advice,) = advise(orders, statements + statements[-2:-1] * 20)
    assert "total" not in advice.create_index


def test_an_index_that_lacks_a_column_is_replaced(orders: Connection) -> None:
    orders.execute("CREATE INDEX old ON orders USING ubtree (shop, day) INCLUDE (total, buyer)")
    facets = [
        f"SELECT state, count(id) FROM orders WHERE shop < 9 AND day > '2025-{month}-1' GROUP BY 1"
        for month in (3, 6, 9)
    ]
    (advice,) = advise(orders, [REPORTS[1], *facets])
    keys, included = columns_of(advice.create_index)
    assert keys >= {"shop", "day"}
    assert keys | included == {"shop", "day", "total", "buyer", "state", "id"}
    assert advice.notes_with("replaces the ubtree index public.old")
    assert sorted(advice.helps) == facets
    take(orders, advice)
    assert advise(orders, [REPORTS[1], *facets]) == []


def test_two_kinds_of_statement_get_an_index_each(db: Connection) -> None:
    db.execute("""
        CREATE TABLE t AS SELECT hashint4(n) a, hashint4(-n) b, hashint8extended(n, 1) x,
            hashint8extended(n, 2) y, hashint8extended(n, 3) z, repeat('x', 200) memo
        FROM generate_series(1, 100000) n""")
    db.execute("VACUUM ANALYZE t")
    by_a = [f"SELECT max(x), max(y), max(z) FROM t WHERE a > {n}" for n in range(-3, 0)]
    by_b = [f"SELECT count(*) FROM t WHERE b > {n}" for n in range(3)]
    db.execute("SET seq_page_cost = 100; SET random_page_cost = 100")
    advised = advise(db, by_a + by_b)
    assert sorted(each.create_index.partition("ubtree ")[2] for each in advised) == [
        "(a) INCLUDE (x, y, z)",
        "(b)",
    ]
    for advice in advised:
        take(db, advice)
    assert advise(db, by_a + by_b) == []


def test_many_tables_in_little_memory_report_progress(db: Connection) -> None:
    create_orders(db, "source")
    tables = [f"t{number}" for number in range(5)]
    for table in tables:
        db.execute(f"CREATE TABLE {table} AS SELECT * FROM source LIMIT 20000; ANALYZE {table}")
    statements = [
        f"SELECT sum(total) FROM {table} WHERE shop = {shop}"
        for table in tables
        for shop in range(20)
    ]
    db.execute("SET ubtree.debug_small_limits = on; SET maintenance_work_mem = '1MB'")
    with notices(db, of_progress=True) as told:
        advised = advise(db, [*statements, *statements[-20:]])
    assert advised[0].table_name == "t4"
    assert sorted(each.table_name for each in advised) == tables
    assert all(len(each.helps) == 20 and each.notes_with("not been vacuumed") for each in advised)
    assert "ubtree_advise has read 99 of 100 statements" in told
    assert "ubtree_advise has searched 4 of 5 tables" in told
    take(db, advised[0])


def test_without_pg_stat_statements_the_error_says_what_to_do(db: Connection) -> None:
    for reason in ("is not installed", "shared_preload_libraries"):
        with pytest.raises(ObjectNotInPrerequisiteState, match=reason) as caught:
            advise(db)
        hint = caught.value.diag.message_hint or ""
        assert "CREATE EXTENSION pg_stat_statements" in hint
        assert "ubtree_advise(ARRAY[" in hint
        db.execute("CREATE EXTENSION IF NOT EXISTS pg_stat_statements")


def test_recorded_statements_count_by_their_time_also_on_a_standby(
    server: Server, start_server: StartServer
) -> None:
    if not server.installation.has_extension("pg_stat_statements"):
        pytest.skip("this server has no pg_stat_statements")
    primary = start_server(
        {"shared_preload_libraries": "pg_stat_statements", "pg_stat_statements.max": 100}
    )
    with primary.connect() as db:
        db.execute("CREATE SCHEMA watch; CREATE EXTENSION pg_stat_statements SCHEMA watch")
        db.execute("CREATE ROLE reader LOGIN")
        create_orders(db)
        create_orders(db, "seldom")
    with primary.standby() as standby, standby.connect() as db:
        db.execute("SELECT watch.pg_stat_statements_reset()")
        for _ in range(40):
            db.execute("BEGIN")
            db.execute("""
                SELECT date_trunc('month', day), sum(total) FROM orders
                WHERE day BETWEEN date '2026-03-01' - interval '1 year' AND '2026-03-01'
                GROUP BY date_trunc('month', day)""")
            db.execute("COMMIT")
        db.execute("SELECT count(*) FROM seldom WHERE shop = 3")
        with notices(db) as told:
            (advice,) = advise(db)
            (given,) = advise(db, [*REPORTS, "UPDATE orders SET total = 0 WHERE id = 1"])
        assert told == []
        assert columns_of(advice.create_index) == ({"day"}, {"total"})
        assert "interval $3" in advice.helps[0]
        assert given.notes_with("UPDATE orders")
        advise(db, [f"SELECT {', '.join(['1'] * count)}" for count in range(1, 200)])
        assert scalar(db, "SELECT dealloc FROM watch.pg_stat_statements_info") == 0

        with standby.connect(user="reader") as reader, notices(reader) as told:
            reader.execute("SET search_path = public")
            with pytest.raises(ObjectNotInPrerequisiteState, match="permission denied for schema"):
                advise(reader)
            primary.execute("GRANT USAGE ON SCHEMA watch TO reader")
            standby.catch_up_with(primary)
            assert advise(reader) == []
        assert "statements of other users" in told[0]

        db.execute("SET ubtree.debug_small_limits = on; SET maintenance_work_mem = '8MB'")
        with notices(db) as told:
            assert advise(db)[0].create_index == advice.create_index
        assert "do not fit in maintenance_work_mem" in told[0]
        assert standby.trouble() == []
