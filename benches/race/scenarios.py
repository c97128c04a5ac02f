"""Tables and queries that applications commonly have, each with the B-tree of an expert."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime

from benches.race.sources import Select, Source, WithEnum

_START = "timestamptz '2024-01-01'"


@dataclass(frozen=True)
class Scenario:
    # Also the name of its table.
    name: str
    source: Source
    # What follows the name of the access method in CREATE INDEX.
    ubtree: str
    b_tree: str
    queries: Mapping[str, str]
    # Small tables that the queries join, by name.
    lookups: Mapping[str, Source] = field(default_factory=dict)
    # Statements for EXECUTE, by name. They get generic plans.
    prepared: Mapping[str, str] = field(default_factory=dict)
    # What happens to the table once it is indexed, with no VACUUM after.
    change: str = ""


def scenarios(scale: float) -> list[Scenario]:
    makers = (_payments, _traffic, _leases, _jobs, _backlog, _ledger, _readings, _keys, _tickets)
    return [make(scale) for make in (*makers, _sales)]


def _numbered(rows: float, columns: str) -> Select:
    return Select(f"SELECT {columns} FROM generate_series(1, {round(rows)}) n")


def _one_of(*values: str | None) -> str:
    elements = ", ".join("NULL" if value is None else f"'{value}'" for value in values)
    return f"(ARRAY[{elements}])[1 + floor(random() * {len(values)})]"


def _payments(scale: float) -> Scenario:
    """A payer's month, with the timestamp cast or taken apart as reporting tools do."""
    payer = "payer = md5('42')::uuid"
    return Scenario(
        "payments",
        _numbered(
            1e6 * scale,
            f"""md5('payment' || n)::uuid AS id, md5(floor(200 * random())::text)::uuid AS payer,
            {_START} + n * interval '{60 / scale} s' AS paid_at,
            round(500 * random()::numeric, 2)::numeric(8, 2) AS total""",
        ),
        ubtree="(payer, paid_at)",
        b_tree="(payer, paid_at)",
        queries={
            "cast": f"SELECT * FROM payments WHERE {payer}"
            " AND paid_at::date BETWEEN '2025-02-01' AND '2025-02-28'",
            "extract": f"SELECT sum(total) FROM payments WHERE {payer}"
            " AND extract(year FROM paid_at) = 2025 AND extract(month FROM paid_at) = 2",
            "day": "SELECT count(*) FROM payments WHERE paid_at::date = '2025-02-11'",
            "range": f"SELECT * FROM payments WHERE {payer}"
            " AND paid_at >= '2025-02-01' AND paid_at < '2025-03-01'",
        },
    )


def _traffic(scale: float) -> Scenario:
    """A dashboard of the last days by the hour. The table ends today, so it is made anew daily."""
    rows, daily = round(1e6 * scale), round(11_000 * scale)
    counted = "(verdict = 'valid' OR verdict IS NULL)"
    return Scenario(
        "traffic",
        _numbered(
            rows,
            f"""n AS id, date '{datetime.now(UTC).date()}' - ({rows} - n) / {daily} AS seen_on,
            24 * (n % {daily}) / {daily} AS hour,
            {_one_of("valid", "valid", "valid", None, "spam", "unsure")} AS verdict,
            round(9 * random())::int AS signups, round(200 * random())::int AS views,
            md5(n::text) AS referrer""",
        ),
        ubtree="(seen_on, hour, verdict) INCLUDE (signups, views)",
        b_tree=f"(seen_on, hour) INCLUDE (signups, views) WHERE {counted}",
        queries={
            f"{days}-days": "SELECT seen_on, hour, sum(signups), sum(views) FROM traffic"
            f" WHERE seen_on > current_date - interval '{days} days' AND {counted}"
            " GROUP BY 1, 2 ORDER BY 1, 2"
            for days in (2, 30)
        },
    )


def _leases(scale: float) -> Scenario:
    """The leases of a pool that were running at some time."""
    start = "timestamp '2022-01-01'"
    begins = f"{start} + n * interval '{60 / scale} s'"
    return Scenario(
        "leases",
        _numbered(
            1e6 * scale,
            f"n % 10 AS pool, {begins} AS begins, {begins} + interval '3 hours' * random() AS ends",
        ),
        ubtree="(pool, begins, ends)",
        b_tree="(pool, begins, ends DESC)",
        lookups={
            "outages": _numbered(
                100, f"n % 10 AS pool, {start} + interval '690 days' * random() AS noticed"
            )
        },
        queries={
            "enclosing": "SELECT * FROM leases"
            " WHERE pool = 4 AND begins <= '2023-08-09 12:00' AND ends >= '2023-08-09 12:05'",
            "join": "SELECT count(*) FROM outages JOIN leases USING (pool)"
            " WHERE noticed BETWEEN begins AND ends",
            "overlaps": "SELECT * FROM leases WHERE pool = 4 AND (begins, ends)"
            " OVERLAPS (timestamp '2023-08-09 12:00', timestamp '2023-08-09 18:00')",
        },
    )


def _job_rows(table: str, rows: float, finished: float) -> Source:
    stages = ("waiting", "retrying", "taken", "finished", "abandoned")
    created = f"{_START} + n * interval '1 s'"
    columns = f"""md5(n::text)::uuid AS id, 'worker' || n % 8 AS kind,
        CASE WHEN n <= {finished} THEN 'finished' ELSE 'waiting' END::{table}_stage AS stage,
        (random() < 1e-4 AND n < {finished})::int AS priority, {created} AS created_at,
        {created} + interval '60 s' * random() AS run_at"""
    return WithEnum(f"{table}_stage", stages, _numbered(rows, columns))


def _next_job(table: str, kind_operator: str, order: str) -> str:
    return (
        f"SELECT id FROM {table} WHERE stage < 'taken' AND kind {kind_operator} 'worker5'"
        f" AND run_at < now() ORDER BY {order} LIMIT 1 FOR UPDATE SKIP LOCKED"
    )


def _jobs(scale: float) -> Scenario:
    """A worker takes the next job from a queue that keeps its finished ones."""
    return Scenario(
        "jobs",
        _job_rows("jobs", 1e6 * scale, finished=820_000 * scale),
        ubtree="(kind, stage, run_at, priority, created_at)",
        b_tree="(kind text_pattern_ops, priority DESC, created_at, id) WHERE stage < 'taken'",
        queries={
            "like": _next_job("jobs", "LIKE", "priority DESC, created_at, id"),
            "equal": _next_job("jobs", "=", "priority DESC, created_at, id"),
            "oldest": _next_job("jobs", "=", "created_at, id"),
        },
    )


def _backlog(scale: float) -> Scenario:
    """The same, when the 40,000 jobs at the head of the queue have just been finished."""
    return Scenario(
        "backlog",
        _job_rows("backlog", 200_000 * scale, finished=20_000 * scale),
        ubtree="(kind, stage, run_at, created_at)",
        b_tree="(kind, created_at, id) WHERE stage < 'taken'",
        change="UPDATE backlog SET stage = 'finished' WHERE stage = 'waiting'"
        f" AND created_at <= {_START} + interval '{60_000 * scale} s'",
        queries={"oldest": _next_job("backlog", "=", "created_at, id")},
    )


def _ledger(scale: float) -> Scenario:
    """Paging backwards by a key of two columns."""
    middle, page = round(5000 * scale), "ORDER BY block DESC, line DESC LIMIT 50"
    return Scenario(
        "ledger",
        _numbered(
            1e6 * scale,
            "(n - 1) / 100 AS block, (n - 1) % 100 AS line, md5(n::text) AS hash, random() AS fee",
        ),
        ubtree="(block, line)",
        b_tree="(block DESC, line DESC)",
        queries={
            "or": "SELECT * FROM ledger"
            f" WHERE block < {middle} OR (block = {middle} AND line < 7) {page}",
            "row": f"SELECT * FROM ledger WHERE (block, line) < ({middle}, 7) {page}",
            "first": f"SELECT * FROM ledger {page}",
        },
    )


def _readings(scale: float) -> Scenario:
    """The last reading of each of a few sensors."""
    each_last = "SELECT DISTINCT ON (sensor) * FROM readings WHERE channel = 'inner'"
    order = "ORDER BY sensor, taken_at DESC"
    return Scenario(
        "readings",
        _numbered(
            530_000 * scale,
            f"""n AS id, md5(ceil(17 * random())::text) AS sensor,
            {_one_of("inner", "outer")} AS channel,
            {_START} + n * interval '{20 / scale} s' AS taken_at, random() AS level""",
        ),
        ubtree="(sensor, channel, taken_at)",
        b_tree="(channel, sensor, taken_at DESC)",
        lookups={"sensors": _numbered(17, "md5(n::text) AS sensor")},
        queries={
            "distinct": f"{each_last} {order}",
            "recent": f"{each_last} AND taken_at > '2024-04-30' {order}",
            "lateral": """
                SELECT last.* FROM sensors CROSS JOIN LATERAL (
                    SELECT * FROM readings WHERE sensor = sensors.sensor AND channel = 'inner'
                    ORDER BY taken_at DESC LIMIT 1) last
                ORDER BY id""",
        },
    )


def _keys(scale: float) -> Scenario:
    """Unexpired keys by their prefix, in a language's collation."""
    collated = 'varchar COLLATE "en-x-icu"'
    in_bucket = "SELECT * FROM keys WHERE bucket = 'bucket2'"
    unexpired = "(valid_until IS NULL OR valid_until > now())"
    # How md5('2') begins.
    prefix = "c81e728d"
    return Scenario(
        "keys",
        _numbered(
            1e6 * scale,
            f"""n AS id, ('bucket' || n % 5)::{collated} AS bucket,
            (left(md5((n % 20011)::text), 8) || '_' || n)::{collated} AS path,
            CASE WHEN random() < 0.3 THEN timestamptz '2025-01-01' + interval '1500 days' * random()
            END AS valid_until, md5(n::text) AS secret""",
        ),
        ubtree='(bucket, path COLLATE "C", valid_until)',
        b_tree="(bucket, path text_pattern_ops)",
        queries={
            "like": rf"{in_bucket} AND path LIKE '{prefix}\_%' AND {unexpired}",
            "starts-with": f"{in_bucket} AND starts_with(path, '{prefix}_') AND {unexpired}",
            "equal": f"{in_bucket} AND path = '{prefix}_2'",
        },
    )


def _tickets(scale: float) -> Scenario:
    """A search form whose fields may be left empty."""
    optional = (
        "($1::text IS NULL OR project = $1) AND ($2::text IS NULL OR state = $2)"
        " AND ($3::timestamptz IS NULL OR changed_at >= $3)"
    )
    page, filled_in = "ORDER BY votes DESC, changed_at DESC LIMIT 20", "'p31', 'open', '2024-10-31'"
    return Scenario(
        "tickets",
        _numbered(
            1e6 * scale,
            f"""n AS id, 'p' || floor(500 * random()) AS project,
            {_one_of("open", "held", "shut")} AS state, ceil(10 * random())::int AS votes,
            {_START} + n * interval '{30 / scale} s' AS changed_at, md5(n::text) AS title""",
        ),
        ubtree="(project, state, votes, changed_at)",
        b_tree="(project, votes DESC, changed_at DESC)",
        prepared={
            "search": f"SELECT * FROM tickets WHERE {optional} {page}",
            "matches": f"SELECT count(*) FROM tickets WHERE {optional}",
            "of_project": f"SELECT * FROM tickets WHERE project = $1 {page}",
        },
        queries={
            "one-field": "EXECUTE search('p31', NULL, NULL)",
            "all-fields": f"EXECUTE search({filled_in})",
            "count": f"EXECUTE matches({filled_in})",
            "parameter": "EXECUTE of_project('p31')",
            "literal": f"SELECT * FROM tickets WHERE project = 'p31' {page}",
        },
    )


def _sales(scale: float) -> Scenario:
    """Many tenants in one table. The first has 8% of the rows, and the last few dozen each."""
    tenants = round(20_000 * scale)
    small, large = f"FROM sales WHERE tenant = {tenants // 2}", "FROM sales WHERE tenant = 1"
    newest = "ORDER BY sold_at DESC LIMIT 20"
    return Scenario(
        "sales",
        _numbered(
            3e6 * scale,
            f"""n AS id, 1 + floor({tenants} * random() ^ 4)::int AS tenant,
            {_START} + n * interval '{10 / scale} s' AS sold_at,
            {_one_of("paid", "paid", "paid", "pending", "refunded")} AS status,
            round(1000 * random()::numeric, 2)::numeric(8, 2) AS price, md5(n::text) AS receipt""",
        ),
        ubtree="(tenant, sold_at, status, price) WITH (prefix_columns = 1)",
        b_tree="(tenant, sold_at) INCLUDE (status, price)",
        queries={
            "small-newest": f"SELECT * {small} {newest}",
            "small-total": f"SELECT count(*), sum(price) {small}",
            "large-newest": f"SELECT * {large} {newest}",
            "large-search": f"SELECT * {large} AND status = 'refunded' AND price > 990 {newest}",
            "large-month": f"SELECT status, count(*), sum(price) {large}"
            " AND sold_at >= '2024-06-01' AND sold_at < '2024-07-01' GROUP BY 1 ORDER BY 1",
        },
    )
