"""ubtree_advise runs nothing, blocks no writer, leaves nothing behind, and shows no hidden row."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Connection, Server, scalar, wait_until
from pg_test.support.advice import REPORTS, advise, create_orders, notices, plan_of
from pg_test.support.interrupts import assert_cancellable, assert_times_out


@pytest.fixture
def orders(db: Connection) -> Connection:
    create_orders(db)
    return db


@pytest.fixture
def reader(server: Server, database: str, orders: Connection) -> Iterator[Connection]:
    """A user who has been granted nothing."""
    orders.execute(f"CREATE ROLE reader_of_{database} LOGIN")
    with server.connect(database, user=f"reader_of_{database}") as connection:
        yield connection


def test_no_statement_and_no_function_of_the_user_runs(orders: Connection) -> None:
    # An advisory lock outlasts a rollback, and a read-only transaction may take one.
    body = "RETURNS int LANGUAGE plpgsql AS $$BEGIN PERFORM pg_advisory_lock(1); RETURN $1; END$$"
    for kind in ("immutable", "stable", "volatile"):
        orders.execute(f"CREATE FUNCTION f_{kind}(int) {body} {kind}")
    orders.execute("CREATE SEQUENCE counter; CREATE TABLE log (n int)")
    orders.execute("CREATE VIEW mine AS SELECT * FROM orders WHERE shop = f_stable(1)")
    folded = [
        "SELECT sum(total) FROM orders WHERE shop = f_immutable(3)",
        "SELECT sum(total) FROM orders WHERE shop = (SELECT f_immutable(f_stable(3)))",
        "SELECT sum(total) FROM mine",
    ]
    planned = [
        "SELECT f_volatile(1), nextval('counter'), pg_advisory_lock(2), pg_sleep(600)",
        "SELECT * FROM f_immutable(2) LIMIT f_stable(1)",
        "WITH gone AS (DELETE FROM orders RETURNING id) INSERT INTO log SELECT id FROM gone",
        "SELECT * FROM orders WHERE id = 1 FOR UPDATE",
        "MERGE INTO log USING (SELECT 1 k) s ON n = k WHEN NOT MATCHED THEN INSERT VALUES (k)",
    ]
    refused = [
        "SELECT count(*) FROM orders, (SELECT 3 n) s WHERE shop = f_immutable(n)",
        "SELECT 1; DROP TABLE orders",
        "EXPLAIN ANALYZE DELETE FROM orders",
        "SELECT * INTO copy FROM orders UNION SELECT * FROM orders",
        "DO $$BEGIN PERFORM pg_advisory_lock(3); END$$",
        "COMMIT",
    ]
    with notices(orders) as told:
        (advice,) = advise(orders, folded + planned + refused)
    assert sorted(advice.helps) == sorted(folded)
    assert len(told) == len(refused)
    assert "planning it would run function f_immutable(integer)" in told[0]

    advisory_locks = (
        "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()"
    )
    assert scalar(orders, advisory_locks) == 0
    state = (
        "SELECT (SELECT count(*) FROM orders), (TABLE log), nextval('counter'), to_regclass('copy')"
    )
    assert orders.execute(state).fetchone() == (60000, None, 1, None)
    # Outside the advisor, planning does run them.
    plan_of(orders, folded[0])
    assert scalar(orders, advisory_locks) == 1


def test_the_session_is_as_it_was_after_a_call_or_a_cancel(orders: Connection) -> None:
    # The library's own settings appear only once it is loaded.
    orders.execute("LOAD 'ubtree'")
    orders.execute(f"PREPARE report AS {REPORTS[0]}")
    settings = "SELECT array_agg(setting ORDER BY name) FROM pg_settings"
    many = [f"SELECT sum(total) FROM orders WHERE buyer < {n}" for n in range(100_000)]
    with orders.transaction():
        before = scalar(orders, settings)
        assert advise(orders, [*REPORTS, "DELETE FROM orders WHERE id = 1", "SELECT 1 / 0"])
        assert scalar(orders, settings) == before
        assert (
            scalar(orders, "SELECT count(*) FROM pg_locks WHERE relation = 'orders'::regclass") == 0
        )
        assert scalar(orders, "SELECT pg_current_xact_id_if_assigned()") is None
        orders.execute("DELETE FROM orders WHERE id = 1")

    # The cancel comes while it reads the statements, and then while it searches.
    orders.execute("CREATE TABLE many AS SELECT unnest(%s::text[]) text", [many])
    assert_times_out(orders, "SELECT ubtree_advise(ARRAY(TABLE many))")
    listed = ", ".join(f"$${each}$$" for each in REPORTS)
    assert_times_out(
        orders, f"SELECT ubtree_advise(ARRAY[{listed}, n::text]) FROM generate_series(1, 9999) n"
    )
    assert_cancellable(orders)

    assert "Seq Scan" in plan_of(orders, "EXECUTE report")
    assert len(orders.execute("EXECUTE report").fetchall()) == 3
    trials = "SELECT count(*) FROM pg_backend_memory_contexts WHERE name LIKE 'ubtree %'"
    assert scalar(orders, trials) == 0


def test_it_blocks_no_writer_and_survives_a_changed_table(
    server: Server, database: str, orders: Connection
) -> None:
    create_orders(orders, "held")
    statements = [
        *REPORTS,
        "UPDATE orders SET total = 0",
        "SELECT sum(total) FROM held WHERE shop = 1",
    ]
    waits = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'held'::regclass"
    with (
        server.connect(database) as asker,
        server.connect(database, autocommit=False) as holder,
        ThreadPoolExecutor() as pool,
    ):
        holder.execute("LOCK held")
        answer = pool.submit(advise, asker, statements)
        try:
            wait_until(lambda: scalar(orders, waits), "the advisor to reach the last statement")
            orders.execute("SET lock_timeout = '5s'")
            orders.execute("UPDATE orders SET total = 1 WHERE id = 1")
            orders.execute("ALTER TABLE orders ALTER total TYPE float8, DROP state")
        finally:
            holder.commit()
        advised = answer.result()
    assert "held" in [each.table_name for each in advised]
    for advice in advised:
        orders.execute(advice.create_index)


def test_it_needs_select_on_what_it_reads(orders: Connection, reader: Connection) -> None:
    user = reader.info.user
    with notices(reader) as told:
        assert advise(reader, REPORTS) == []
    assert ["permission denied for table orders" in each for each in told] == [True] * 3

    orders.execute(f"CREATE VIEW open AS TABLE orders; GRANT SELECT ON open TO {user}")
    with notices(reader) as told:
        assert advise(reader, [REPORTS[0].replace("orders", "open")]) == []
    assert told == [
        "no advice for table public.orders"
        " It cannot be sampled: permission denied for table orders."
    ]

    # It need not be allowed to run a write in order to weigh it.
    orders.execute(f"GRANT SELECT (id, shop, day, total) ON orders TO {user}")
    with notices(reader) as told:
        (advice,) = advise(reader, [*REPORTS, "UPDATE orders SET total = 0 WHERE id = 1"])
    assert len(told) == 1
    assert sorted(advice.helps) == sorted(REPORTS[1:])
    assert advice.notes_with("UPDATE orders")


def test_a_table_with_hidden_rows_is_not_sampled(orders: Connection, reader: Connection) -> None:
    orders.execute(f"GRANT SELECT ON orders TO {reader.info.user}")
    orders.execute("ALTER TABLE orders ENABLE ROW LEVEL SECURITY")
    orders.execute("CREATE POLICY own ON orders USING (shop = 3)")
    # Sampling this expression would fail, with a hidden value in the message.
    statements = [*REPORTS, "SELECT count(*) FROM orders WHERE memo::int = 1"]
    with notices(reader) as told:
        assert advise(reader, statements) == []
    (notice,) = told
    assert notice.startswith("no advice for table public.orders Row-level security hides")
    assert advise(orders, statements)


def test_objects_in_the_search_path_do_not_replace_the_catalogs(orders: Connection) -> None:
    orders.execute("""
        CREATE FUNCTION public.pg_relation_size(oid) RETURNS bigint
        LANGUAGE plpgsql AS $$BEGIN RAISE 'a decoy ran'; END$$""")
    orders.execute("CREATE TEMP TABLE pg_index (); SET search_path = public, pg_catalog")
    assert advise(orders, REPORTS)
