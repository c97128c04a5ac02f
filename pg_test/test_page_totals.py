"""A page with its total, which is planned as an aggregate in the index and a short scan."""

from dataclasses import replace

import pytest

from harness import Connection
from pg_test.support import scans
from pg_test.support.answers import agreed_answer, answer_by, ask

ROWS = 20_000
TABLES = f"""
    CREATE TABLE t AS SELECT i AS id, i % 7 AS shop, i * 7919 % 5000 AS placed,
        nullif(i % 100, 0) / 4.0 AS price, md5(i::text) AS memo FROM generate_series(1, {ROWS}) i;
    CREATE INDEX ON t USING ubtree (shop, placed) INCLUDE (id, price);
    CREATE TABLE parts (LIKE t INCLUDING INDEXES) PARTITION BY LIST (shop);
    CREATE TABLE parts_low PARTITION OF parts FOR VALUES IN (0, 1, 2);
    CREATE TABLE parts_high PARTITION OF parts DEFAULT;
    INSERT INTO parts TABLE t"""
ORDER = "ORDER BY placed DESC, id"
PAGE = f"FROM t WHERE shop < 5 {ORDER} LIMIT 5"
APART = replace(
    scans.AGGREGATE,
    settings={
        **scans.AGGREGATE.settings,
        "cpu_tuple_cost": 0.1,
        "enable_incremental_sort": "on",
        "ubtree.enable_tetris": "on",
        "ubtree.enable_index_only": "on",
    },
)
BY_WINDOW = replace(APART, shown_as="WindowAgg")


@pytest.fixture(autouse=True)
def tables(db: Connection) -> None:
    db.execute(TABLES)
    db.execute("VACUUM ANALYZE")


def test_totals_are_computed_apart(db: Connection) -> None:
    total = "count(*) OVER ()"
    db.execute("DELETE FROM t WHERE id % 1000 = 3")
    for query in [
        f"SELECT id, memo, {total} {PAGE}",
        f"SELECT {total} {PAGE} OFFSET 300",
        f"SELECT t, {total} {PAGE}",
        f"SELECT id, ceil({total} / 5.0), price / sum(price) OVER (), {total} {PAGE}",
        f"SELECT id, avg(price) OVER w, stddev(price) OVER w, max(id) FILTER (WHERE id < 9) OVER w"
        f" FROM t WHERE shop < 5 WINDOW w AS () {ORDER} LIMIT 5",
        f"SELECT id, {total}, min(price) OVER (ROWS BETWEEN UNBOUNDED PRECEDING"
        f" AND UNBOUNDED FOLLOWING) {PAGE}",
        f"SELECT id, (SELECT max(u.id) FROM t u WHERE u.placed = t.placed), {total} {PAGE}",
        f"SELECT id, {total} FROM t WHERE shop < (SELECT 3) {ORDER}"
        " LIMIT (SELECT 2) OFFSET (SELECT 1)",
        f"SELECT id, {total} FROM t WHERE shop = (SELECT 99) {ORDER} LIMIT 5",
        f"SELECT id, {total} FROM t WHERE shop < 5 AND (SELECT false) {ORDER} LIMIT 5",
        f"SELECT id, {total} FROM parts WHERE shop < 5 {ORDER} LIMIT 5",
        f"SELECT {total} FROM t WHERE shop < 5 LIMIT 3",
        f"SELECT * FROM (SELECT id, {total} AS n {PAGE}) s WHERE n > 3 ORDER BY id",
        f"SELECT s, p.* FROM generate_series(-1, 8) s, LATERAL"
        f" (SELECT id, {total} FROM t WHERE shop BETWEEN s AND s + 3 {ORDER} LIMIT 2) p"
        " ORDER BY 1, 2",
    ]:
        assert not agreed_answer(db, APART, query).error
        with scans.forcing(db, APART):
            assert "WindowAgg" not in scans.plan(db, query, "VERBOSE"), query


def test_other_windows_and_pages_are_left_to_the_server(db: Connection) -> None:
    total = "count(*) OVER ()"
    for query in [
        f"SELECT id, count(*) OVER (PARTITION BY shop) {PAGE}",
        f"SELECT id, count(*) OVER (ORDER BY id) {PAGE}",
        f"SELECT id, count(*) OVER (ROWS UNBOUNDED PRECEDING) > 0 {PAGE}",
        f"SELECT id, count(*) OVER (RANGE UNBOUNDED PRECEDING EXCLUDE CURRENT ROW)"
        f" FROM t WHERE placed < 200 {ORDER} LIMIT 5",
        f"SELECT id, {total}, rank() OVER () {PAGE}",
        f"SELECT id, max(memo) OVER () {PAGE}",
        f"SELECT id, {total}, generate_series(1, 2) {PAGE}",
        f"SELECT id, {total}, random() < 2 {PAGE}",
        f"SELECT DISTINCT shop, {total} FROM t ORDER BY 1 LIMIT 5",
        f"SELECT shop, {total} FROM t GROUP BY 1 ORDER BY 1 LIMIT 5",
        f"SELECT placed, {total} FROM t ORDER BY 1 FETCH FIRST 5 ROWS WITH TIES",
        f"SELECT id, {total} FROM t WHERE random() < 2 {ORDER} LIMIT 5",
        f"SELECT id, {total} FROM t WHERE (SELECT random() < 2 + id) {ORDER} LIMIT 5",
        f"SELECT id, {total} FROM t ORDER BY (SELECT id + floor(random())) LIMIT 5",
        "SELECT id FROM t ORDER BY abs(id - avg(id) OVER ()), id LIMIT 5",
    ]:
        assert agreed_answer(db, BY_WINDOW, query).rows


def test_an_empty_page_computes_no_total(db: Connection) -> None:
    query = f"SELECT id, sum(1 / shop) OVER () FROM t {ORDER} LIMIT (SELECT {{}})"
    assert agreed_answer(db, APART, query.format(0)).rows == []
    assert "division by zero" in agreed_answer(db, APART, query.format(1)).error


def test_the_total_of_a_join(db: Connection) -> None:
    db.execute(
        "CREATE TABLE shops AS SELECT i AS shop, 'shop ' || i AS name FROM generate_series(1, 4) i"
    )
    db.execute("ALTER TABLE shops ADD PRIMARY KEY (shop); ANALYZE shops")
    joining = replace(APART, settings={**APART.settings, "ubtree.enable_join": "on"})
    for join in [
        "JOIN shops s USING (shop)",
        "LEFT JOIN shops s ON s.shop = t.shop AND s.shop > 2",
    ]:
        query = f"SELECT memo, name, count(*) OVER (), count(name) OVER () FROM t {join}"
        assert len(agreed_answer(db, joining, f"{query} {ORDER} LIMIT 9").rows) == 9


def test_locking_the_rows_of_a_page_is_still_refused(db: Connection) -> None:
    assert "FOR UPDATE" in ask(db, f"SELECT id, count(*) OVER () {PAGE} FOR UPDATE").error


def test_a_policy_limits_the_total(db: Connection) -> None:
    db.execute("""
        ALTER TABLE t ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON t USING (shop = 3);
        SET ROLE pg_read_all_data""")
    answer = agreed_answer(db, APART, f"SELECT id, count(*) OVER () {PAGE}")
    assert {total for _, total in answer.rows} == {"2857"}


def test_workers_and_cursors(db: Connection) -> None:
    query = f"SELECT id, sum(price) OVER () {PAGE}"
    parallel = scans.Scan(
        {**APART.settings, **scans.IN_PARALLEL}, "Parallel Custom Scan (UbtreeAgg"
    )
    expected = agreed_answer(db, parallel, query).rows
    with scans.forcing(db, APART):
        db.execute(f"DECLARE c SCROLL CURSOR FOR {query}; MOVE ALL c")
        assert ask(db, "FETCH BACKWARD ALL c").rows == expected[::-1]


def test_it_is_chosen_by_cost(db: Connection) -> None:
    """With the usual settings. A page that must sort every row anyway gains nothing."""
    usual = scans.Scan({}, "UbtreeAggregate")
    assert answer_by(db, usual, f"SELECT memo, count(*) OVER () {PAGE}").rows
    db.execute("CREATE INDEX ON t (placed)")
    few = "SELECT memo, count(*) OVER () FROM t WHERE placed = 7 ORDER BY id LIMIT 5"
    assert "WindowAgg" in scans.plan(db, few)
    db.execute("SET ubtree.enable_aggregate = off")
    assert "WindowAgg" in scans.plan(db, f"SELECT memo, count(*) OVER () {PAGE}")
