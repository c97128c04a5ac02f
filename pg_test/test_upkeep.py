"""An index stays small and well clustered through VACUUM alone."""

import re

import pytest

from harness import Connection, Server, scalar
from pg_test.support import scans
from pg_test.support.pages import Kind, read_index, size_in_pages

EVENTS = "CREATE TABLE t (at bigint, device int, reading int)"
INDEX = "CREATE INDEX t_index ON t USING ubtree (at, device, reading)"


def add(db: Connection, first: int, end: int, at: str = "i") -> None:
    db.execute(f"""
        INSERT INTO t SELECT {at}, hashint4(i) & 1023, hashint4(-i) & 65535
        FROM generate_series({first}, {end - 1}) i
    """)


def vacuum(db: Connection, options: str = "") -> str:
    """What VACUUM VERBOSE says."""
    said: list[str | None] = []
    db.add_notice_handler(lambda notice: said.append(notice.message_primary))
    db.execute(f"VACUUM (VERBOSE, INDEX_CLEANUP ON {options}) t")
    return "\n".join(filter(None, said))


def counted_entries(db: Connection, index: str) -> int:
    return int(scalar(db, "SELECT reltuples FROM pg_class WHERE relname = %s", [index]))


def verify(db: Connection) -> None:
    scans.check_index(db, "t_index")
    scans.assert_scans_agree(db, "t", "at, device", "device < 300 AND reading > 20000")


def pages_read(db: Connection, where: str) -> int:
    query = f"SELECT ctid FROM t WHERE {where}"
    # This also loads the mappings, which a backend reads only once.
    scans.assert_same_rows(db, scans.BITMAP, query)
    with scans.forcing(db, scans.BITMAP):
        (node,) = scans.plan_tree(db, query, "ANALYZE, BUFFERS")["Plans"]
    return int(node["Shared Hit Blocks"] + node["Shared Read Blocks"])


def test_vacuum_counts_and_reuses_pages(server: Server, db: Connection) -> None:
    db.execute(EVENTS)
    add(db, 0, 40_000)
    db.execute(INDEX)
    size = size_in_pages(db, "t_index")
    db.execute("DELETE FROM t WHERE at % 10 > 0")
    report = re.search(
        r'"t_index": pages: (\d+) in total, (\d+) newly deleted, (\d+) currently deleted, (\d+) re',
        vacuum(db),
    )
    free = len(read_index(server, db, "t_index").of_kind(Kind.FREE))
    assert report and list(map(int, report.groups())) == [size, free, free, free]
    assert free > size / 2
    assert counted_entries(db, "t_index") == 4000

    add(db, 0, 12_000, at="i * 3")
    assert size_in_pages(db, "t_index") == size
    vacuum(db)
    assert counted_entries(db, "t_index") == 16_000
    verify(db)


def test_vacuum_counts_the_pages_of_dropped_generations(server: Server, db: Connection) -> None:
    db.execute(f"{EVENTS}; {INDEX}")
    add(db, 0, 20_000)
    db.execute("DELETE FROM t")
    (newly_deleted,) = re.findall(r'"t_index": .* (\d+) newly deleted', vacuum(db))
    assert int(newly_deleted) == len(read_index(server, db, "t_index").of_kind(Kind.FREE))


def test_vacuum_in_several_passes(db: Connection) -> None:
    db.execute(EVENTS)
    add(db, 0, 300_000)
    db.execute(INDEX)
    db.execute("DELETE FROM t WHERE at % 15 > 0")
    db.execute("""SELECT set_config(name, min_val, false) FROM pg_settings
                  WHERE name = 'maintenance_work_mem'""")
    assert int(re.findall(r"index scans: (\d+)", vacuum(db))[0]) > 1
    assert counted_entries(db, "t_index") == 20_000
    verify(db)


@pytest.mark.parametrize("deleted", [0, 5000])
def test_parallel_vacuum(db: Connection, deleted: int) -> None:
    columns = {"first": "at, device", "second": "device, reading", "third": "reading"}
    db.execute(EVENTS)
    for name, keys in columns.items():
        db.execute(f"CREATE INDEX {name} ON t USING ubtree ({keys})")
    add(db, 0, 10_000)
    db.execute(f"DELETE FROM t WHERE at < {deleted}; SET min_parallel_index_scan_size = 0")
    assert "launched 2 parallel vacuum workers" in vacuum(db, ", PARALLEL 2")
    for name, keys in reversed(columns.items()):
        assert counted_entries(db, name) == 10_000 - deleted
        scans.check_index(db, name)
        scans.assert_scans_agree(db, "t", keys, f"{keys.split(',')[0]} > 500")
        db.execute(f"DROP INDEX {name}")


def test_size_levels_off_under_updates(db: Connection) -> None:
    db.execute(f"{EVENTS}; {INDEX}")
    add(db, 0, 4000, at="hashint4(i + 9999)")
    sizes = []
    for _ in range(50):
        db.execute("UPDATE t SET reading = hashint4(reading + device) & 65535")
        db.execute("VACUUM t")
        sizes.append(size_in_pages(db, "t_index"))
    assert sizes[-1] <= 1.25 * sizes[9], sizes
    verify(db)


def test_size_stays_level_in_a_rolling_window(db: Connection) -> None:
    db.execute(f"{EVENTS}; {INDEX}")
    day, window, sizes = 2000, 10, []
    for today in range(100):
        add(db, today * day, (today + 1) * day)
        db.execute(f"DELETE FROM t WHERE at < {(today - window) * day}")
        db.execute("VACUUM t")
        sizes.append(size_in_pages(db, "t_index"))
    assert sizes[-1] <= 1.25 * sizes[3 * window], sizes
    verify(db)


@pytest.mark.parametrize("at", ["i", "hashint4(i + 999999) & 262143"], ids=["rising", "uniform"])
def test_index_created_empty_is_nearly_as_good(db: Connection, at: str) -> None:
    def measure() -> tuple[int, int]:
        boxes = [
            f"at BETWEEN {n * 30_000} AND {n * 30_000 + 40_000}"
            f" AND device BETWEEN {n * 100} AND {n * 100 + 200} AND reading < 20000"
            for n in range(8)
        ]
        return size_in_pages(db, "t_index"), sum(pages_read(db, box) for box in boxes)

    db.execute(f"{EVENTS}; {INDEX}")
    add(db, 0, 262_144, at)
    size, read = measure()
    db.execute("REINDEX INDEX t_index")
    best_size, best_read = measure()
    assert size <= 2 * best_size
    assert read <= 2 * best_read


def test_two_years_after_a_build_on_one_month(db: Connection) -> None:
    day = 400
    recent = f"at >= {755 * day} AND at < {756 * day} AND device < 512"
    db.execute(EVENTS)
    add(db, 0, 30 * day)
    db.execute(INDEX)
    add(db, 30 * day, 760 * day)
    read = pages_read(db, recent)
    db.execute("REINDEX INDEX t_index")
    assert read <= 2 * pages_read(db, recent)


def test_a_few_old_rows_do_not_stop_the_index_adapting(db: Connection) -> None:
    db.execute(f"{EVENTS}; CREATE INDEX t_index ON t USING ubtree (at, device)")
    for first in range(0, 300_000, 2000):
        add(db, first, first + 2000)
        db.execute(f"DELETE FROM t WHERE at < {first} AND at % 1000 > 0")
        db.execute("VACUUM t")
    add(db, 300_000, 600_000)
    assert len(scalar(db, "SELECT ubtree_stats('t_index')")["generations"]) <= 20
    assert pages_read(db, "at BETWEEN 550000 AND 550100") <= 40
    scans.check_index(db, "t_index")


NUMBERED = "'заказ-' || lpad(i::text, 10, '0')"


@pytest.mark.parametrize(
    ("column", "key"),
    [
        ('text COLLATE "C"', NUMBERED),
        ("char(20)", NUMBERED),
        ("uuid", "(lpad(to_hex(1767225600000 + i / 20), 12, '0') || left(md5(i::text), 20))::uuid"),
        ("uuid", "lpad(to_hex(i), 32, '0')::uuid"),
        ("bytea", r"'\xfe'::bytea || int4send(i * 100)"),
    ],
    ids=["text", "collated", "timed-uuid", "counting-uuid", "bytea"],
)
def test_rising_keys_keep_clustering(db: Connection, column: str, key: str) -> None:
    def fill(first: int, last: int) -> None:
        db.execute(
            f"INSERT INTO t SELECT {key}, hashint4(i) FROM generate_series({first}, {last}) i"
        )

    def lookups() -> int:
        keys = [f"(SELECT {key} FROM (VALUES ({i})) v (i))" for i in range(5000, 100_000, 9000)]
        with scans.forcing(db, scans.BITMAP):
            queries = [f"SELECT ctid FROM t WHERE id = {each}" for each in keys]
            trees = [scans.plan_tree(db, query, "ANALYZE, BUFFERS") for query in queries]
        assert all(tree["Actual Rows"] == 1 for tree in trees)
        return sum(tree["Shared Hit Blocks"] + tree["Shared Read Blocks"] for tree in trees)

    db.execute(f"CREATE TABLE t (id {column}, n int)")
    fill(1, 10_000)
    db.execute("CREATE INDEX t_index ON t USING ubtree (id, n)")
    fill(10_001, 100_000)
    scans.check_index(db, "t_index")
    assert scalar(db, "SELECT ubtree_stats('t_index')")["advice"] == []
    read = lookups()
    db.execute("REINDEX INDEX t_index")
    assert read <= 1.5 * lookups()


def test_a_rising_key_that_cannot_be_foreseen_is_named(db: Connection) -> None:
    fill = "INSERT INTO t SELECT i * interval '1 s', hashint4(i) FROM generate_series({}, {}) i"
    db.execute(f"CREATE TABLE t (wait interval, n int); {fill.format(1, 5000)}")
    db.execute(f"CREATE INDEX t_index ON t USING ubtree (wait, n); {fill.format(5001, 30_000)}")
    (advice,) = scalar(db, "SELECT ubtree_stats('t_index')")["advice"]
    assert '"wait" has outgrown the index' in advice
