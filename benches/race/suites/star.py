"""A TPC-H star join as one box over hierarchies, against the ordinary join."""

from collections.abc import Iterator
from dataclasses import dataclass

from benches.race.arrangements import Arrangement, one_index, sequential
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table
from benches.race.plans import mean_pages
from benches.race.progress import step
from benches.race.sources import Select, Tpch
from benches.race.timing import Answers, best
from harness import Connection

_CUSTOMERS = """
    SELECT c_custkey AS customer_key, r_name AS region, n_name AS nation, c_mktsegment AS segment
    FROM customer JOIN nation ON n_nationkey = c_nationkey
        JOIN region ON r_regionkey = n_regionkey"""
_PARTS = "SELECT p_partkey AS part_key, p_mfgr AS maker, p_brand AS brand FROM part"
_SALES = """
    SELECT customer_key, part_key, customers.surrogate AS customer_surrogate,
        parts.surrogate AS part_surrogate, o_orderdate AS ordered_on, l_extendedprice AS price
    FROM lineitem JOIN orders ON o_orderkey = l_orderkey
        JOIN customers ON customer_key = o_custkey JOIN parts ON part_key = l_partkey
    ORDER BY l_orderkey, l_linenumber"""

_JOIN = """
    SELECT sum(price) FROM sales JOIN customers USING (customer_key) JOIN parts USING (part_key)
    WHERE region = '{region}' AND nation = '{nation}' AND maker = '{maker}'
        AND ordered_on BETWEEN '{year}-01-01' AND '{year}-12-31'"""
_BOX = """
    SELECT sum(price) FROM sales,
        ubtree_surrogate_range('customers_hierarchy', '{region}', '{nation}') customer,
        ubtree_surrogate_range('parts_hierarchy', '{maker}') part
    WHERE customer_surrogate BETWEEN customer.low AND customer.high
        AND part_surrogate BETWEEN part.low AND part.high
        AND ordered_on BETWEEN '{year}-01-01' AND '{year}-12-31'"""
_QUESTIONS = (
    {"region": "ASIA", "nation": "JAPAN", "maker": "Manufacturer#1", "year": 1994},
    {"region": "EUROPE", "nation": "FRANCE", "maker": "Manufacturer#3", "year": 1996},
    {"region": "AMERICA", "nation": "PERU", "maker": "Manufacturer#5", "year": 1997},
)


@dataclass(frozen=True)
class _Dimension:
    """A query's rows, each with a surrogate for its path."""

    query: str
    key: str
    path: list[str]

    def create(self, connection: Connection, table: str) -> None:
        hierarchy, path = f"{table}_hierarchy", f"ARRAY{self.path}"
        connection.execute(
            f"""
            DROP TABLE IF EXISTS {hierarchy};
            CREATE TABLE {table} AS {self.query};
            ALTER TABLE {table} ADD surrogate bigint;
            SELECT ubtree_create_hierarchy('{hierarchy}', ubtree_level_bits('{table}', {path}));
            SELECT ubtree_assign_surrogates('{hierarchy}', '{table}', {path}, 'surrogate');
            ALTER TABLE {table} ADD PRIMARY KEY ({self.key});
            CLUSTER {table} USING {table}_pkey;
            CREATE INDEX ON {table} ({", ".join(self.path)}) INCLUDE ({self.key})"""
        )


def run(bench: Bench) -> Iterator[Finding]:
    _load_star(bench)
    keys = ("customer_key", "part_key", "ordered_on")
    each_key = {f"sales_{key}": f"btree ({key})" for key in keys}
    covering = f"btree ({keys[0]}, {keys[2]}) INCLUDE ({keys[1]}, price)"
    box = "ubtree (customer_surrogate, part_surrogate, ordered_on)"
    ways = [
        (one_index("box, ubtree", "sales", "ubtree", box), _BOX),
        (one_index("box, covering ubtree", "sales", "ubtree_all", f"{box} INCLUDE (price)"), _BOX),
        (Arrangement("join, a B-tree on each key", "sales", each_key), _JOIN),
        (one_index("join, covering B-tree", "sales", "covering", covering), _JOIN),
        (sequential("sales"), _JOIN),
    ]
    rows: list[dict[str, Cell]] = []
    answers = Answers()
    for way, template in ways:
        bench.database.ready(way)
        statements = [template.format(**question) for question in _QUESTIONS]
        contenders = {each.scan.name: each for each in way.contenders_for(statements)}
        with step(way.label):
            timing = best(bench.connection, list(contenders.values()), answers)
            pages = mean_pages(bench.connection, contenders[timing.scan])
        rows.append({"": way.label, "pages": pages, "ms": timing})
    yield Table("One nation's purchases from one maker in one year", rows)


def _load_star(bench: Bench) -> None:
    database = bench.database
    bench.standard("lineitem")
    for name in ("orders", "customer", "part", "nation", "region"):
        database.table(name, Tpch(name, bench.mode.scale))
    customers = _Dimension(_CUSTOMERS, "customer_key", ["region", "nation", "segment"])
    database.table("customers", customers)
    database.table("parts", _Dimension(_PARTS, "part_key", ["maker", "brand"]))
    database.table("sales", Select(_SALES))
