"""PostGIS's conditions and distances give a sequential scan's rows.

UBTREE_ROUNDS and UBTREE_SEED are as for the other generated tests.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from random import Random

import pytest
from psycopg import errors

from harness import Connection, Server, scalar, wait_until
from pg_test.generated.shapes import NOT_FINITE, Shapes
from pg_test.support.scans import (
    AGGREGATE,
    BITMAP,
    PLAIN,
    SEQUENTIAL,
    Scan,
    apply,
    check_index,
    forcing,
    only,
    plan,
    plan_tree,
    rows,
)
from pg_test.test_generated import SEEDS

_OWN = only("indexscan", "indexonlyscan", "box_sets", "nearest", "tetris")
OWN = Scan(_OWN, "(UbtreeScan)")
SORTED = Scan(_OWN, "Sort Column")
# Where only a row or two is expected, the server's aggregate over a scan is the cheaper.
COUNTED = Scan(AGGREGATE.settings, "Index Cond")
OPERATORS = ["&&", "~", "@", "~=", "<<", "&<", "&>", ">>", "<<|", "&<|", "|&>", "|>>"]
FUNCTIONS = {
    "geometry": [
        *("Intersects", "Contains", "Within", "Covers", "CoveredBy", "ContainsProperly"),
        *("Touches", "Overlaps", "Crosses", "Equals", "OrderingEquals"),
    ],
    "geography": ["Intersects", "Covers", "CoveredBy"],
}
COLUMNS = ["geometry(Point)", "geometry(PointZM)", "geometry", "geography(Point)", "geography"]


@pytest.fixture
def gis(server: Server, db: Connection) -> Connection:
    if not server.installation.has_extension("postgis"):
        pytest.skip("this server has no PostGIS")
    db.execute("CREATE EXTENSION ubtree_postgis CASCADE")
    return db


def fill(db: Connection, column: str, shapes: Shapes) -> None:
    """Some rows are packed by the build, some inserted later, and some dead."""
    value: Callable[[], str] = shapes.any
    special = ["NULL", shapes.empty()]
    if "Point" in column:
        dimensions = "ZM" if "ZM" in column else ""
        value = partial(shapes.point, dimensions)
        special = ["NULL", shapes.typed(f"POINT {dimensions} EMPTY")]
    db.execute(f"CREATE TABLE t (id serial, g {column}, n serial)")
    for count in (1500, 150) if "Point" in column else (400, 100):
        values = ", ".join(f"({each})" for each in [*special, *(value() for _ in range(count))])
        db.execute(f"INSERT INTO t (g) VALUES {values}")
        db.execute("CREATE INDEX IF NOT EXISTS i ON t USING ubtree (g, n) WITH (fillfactor = 20)")
    db.execute("VACUUM ANALYZE t")
    db.execute("DELETE FROM t WHERE id % 31 = 0 AND id < 300")


def grid(db: Connection, column: str = "geometry(Point, 4326)") -> None:
    db.execute(
        f"CREATE TABLE t AS SELECT n id, ST_SetSRID(ST_MakePoint(n % 60, n / 60), 4326)"
        f"::{column} g, n * 7 % 100 n FROM generate_series(0, 3599) n"
    )
    db.execute("CREATE INDEX i ON t USING ubtree (g, n)")
    db.execute("VACUUM ANALYZE t")


def agree(db: Connection, query: str, *scans: Scan) -> None:
    expected = sorted(rows(db, SEQUENTIAL, query), key=repr)
    for scan in scans:
        assert sorted(rows(db, scan, query), key=repr) == expected, query


def agree_in_order(db: Connection, query: str) -> None:
    assert repr(rows(db, SORTED, query)) == repr(rows(db, SEQUENTIAL, query)), query


def constant(db: Connection, shapes: Shapes, shape: str) -> str:
    return shapes.typed(scalar(db, f"SELECT {shape}::text"))


def either_way(rng: Random, shape: str) -> list[str]:
    return rng.sample(["g", shape], 2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("column", COLUMNS)
def test_generated_queries(gis: Connection, column: str, seed: int) -> None:
    rng = Random(f"{column} {seed}")
    shapes = Shapes(rng, column.partition("(")[0])
    fill(gis, column, shapes)
    check_index(gis, "i")
    for _ in range(40):
        shape, other = (
            constant(gis, shapes, shapes.any()),
            rng.choice(["true", "n % 3 = 0", "n < 99"]),
        )
        operator = rng.choice(OPERATORS) if shapes.type == "geometry" else "&&"
        has_commutator = operator in ("&&", "~", "@", "<<", ">>", "<<|", "|>>")
        sides = either_way(rng, shape) if has_commutator else ["g", shape]
        where = f"FROM t WHERE {f' {operator} '.join(sides)} AND {other}"
        agree(gis, f"SELECT id {where}", PLAIN, BITMAP)
        agree(gis, f"SELECT count(*), sum(n) {where}", COUNTED)
        agree_in_order(gis, f"SELECT n {where} ORDER BY n DESC LIMIT 20")

        shape = constant(gis, shapes, rng.choice([shapes.any, shapes.point])())
        near = f"ST_DWithin({', '.join(either_way(rng, shape))}, {shapes.radius()})"
        agree(gis, f"SELECT n FROM t WHERE {near} AND {other}", OWN)
        distance = " <-> ".join(either_way(rng, shape))
        limit = rng.choice([1, 10, 40, "ALL"])
        agree_in_order(gis, f"SELECT {distance} FROM t WHERE {other} ORDER BY 1 LIMIT {limit}")

        name = rng.choice(FUNCTIONS[shapes.type])
        shape = constant(gis, shapes, rng.choice([shapes.any, shapes.polygon])())
        if shapes.type == "geography" and name != "Intersects":
            # PostGIS has these for only some kinds of geography.
            shape, other = constant(gis, shapes, shapes.polygon()), "true"
            if "Point" not in column:
                continue
            call = f"ST_Covers({shape}, g)" if name == "Covers" else f"ST_CoveredBy(g, {shape})"
        elif "Equals" in name:
            # PostGIS derives nothing with the column on the right.
            call = f"ST_{name}(g, {shape})"
        else:
            call = f"ST_{name}({', '.join(either_way(rng, shape))})"
        agree(gis, f"SELECT n FROM t WHERE {call} AND {other}", OWN)


@pytest.mark.parametrize("column", ["geometry(Point)", "geometry"])
def test_coordinates_that_are_not_finite(gis: Connection, column: str) -> None:
    fill(gis, column, Shapes(Random(1), "geometry"))
    gis.execute(f"INSERT INTO t (g) VALUES ({'), ('.join(NOT_FINITE)})")
    check_index(gis, "i")
    for shape in [*NOT_FINITE, "ST_MakeEnvelope(0, 0, 2, 2)", "ST_MakePoint(1, 1)"]:
        for operator in OPERATORS:
            agree(gis, f"SELECT count(*) FROM t WHERE g {operator} {shape}", PLAIN, COUNTED)
        if "Point" in column:
            agree_in_order(gis, f"SELECT g <-> {shape} FROM t ORDER BY 1")


def test_large_shapes_and_those_with_no_stored_box(gis: Connection) -> None:
    grid(gis, "geometry")
    circle = "ST_Buffer(ST_Point({}, 30, 4326), 9, 5000)"
    gis.execute(f"INSERT INTO t SELECT -n, {circle.format('n')}, n FROM generate_series(1, 5) n")
    gis.execute("INSERT INTO t SELECT -9, postgis_dropbbox(ST_Buffer(g, 2)) FROM t WHERE id = 99")
    gis.execute("INSERT INTO t SELECT -8, postgis_addbbox(g) FROM t WHERE id = 99")
    gis.execute("INSERT INTO t VALUES (-7, 'SRID=4326;CIRCULARSTRING(0 0, 9 12, 18 0)')")
    check_index(gis, "i")
    for id in (-1, -7, -8, -9):
        shape = f"(SELECT g FROM t WHERE id = {id})"
        agree(gis, f"SELECT id FROM t WHERE ST_Intersects(g, {shape})", OWN)
        agree(gis, f"SELECT id FROM t WHERE g ~ {shape}", PLAIN)
    agree_in_order(gis, "SELECT g <-> ST_Point(38, 3, 4326) FROM t ORDER BY 1 LIMIT 30")


@pytest.mark.parametrize("name", ["geometry", "geography"])
def test_parameters_and_joins(gis: Connection, name: str) -> None:
    grid(gis, f"{name}(Point, 4326)")
    radius = 2 if name == "geometry" else 250_000
    gis.execute(
        f"CREATE TABLE zones AS SELECT id, ST_Buffer(g, {radius}, 2) area, g centre FROM t"
        " WHERE id % 700 = 333 UNION ALL SELECT 0, NULL, NULL"
    )
    join = "SELECT zones.id, t.n FROM zones JOIN t ON"
    for condition in ["ST_Intersects(area, g)", f"ST_DWithin(g, centre, {radius})", "g && area"]:
        agree(gis, f"{join} {condition} AND n < 70", Scan(_OWN, " i"))
    nearest = "SELECT g <-> centre FROM t WHERE n < 30 ORDER BY 1 LIMIT 4"
    agree(gis, f"SELECT zones.id, near.* FROM zones, LATERAL ({nearest}) near", SORTED)
    either = f"ST_DWithin(g, ST_Point(1, 1, 4326)::{name}, {radius}) OR n = 7"
    agree(gis, f"SELECT id FROM t WHERE {either}", OWN)
    agree(gis, "SELECT id FROM t WHERE g && ANY (ARRAY(SELECT area FROM zones))", PLAIN)

    gis.execute("SET plan_cache_mode = force_generic_plan")
    for number, scan in enumerate([SEQUENTIAL, COUNTED]):
        gis.execute(
            f"PREPARE q{number} ({name}, float8) AS"
            " SELECT count(*) FROM t WHERE ST_DWithin(g, $1, $2)"
        )
        rows(gis, scan, f"EXECUTE q{number} (NULL, 0)")
    for shape in ["POINT(9 9)", "LINESTRING(1 1, 9 20)", "POINT EMPTY"]:
        arguments = f"('SRID=4326;{shape}', {radius})"
        answers = [gis.execute(f"EXECUTE q{number} {arguments}").fetchall() for number in (0, 1)]
        assert answers[0] == answers[1]


def test_points_are_decided_without_the_table(gis: Connection) -> None:
    grid(gis)
    triangle = "'SRID=4326;POLYGON((0.5 0.2, 40.5 3.3, 9.1 50.7, 0.5 0.2))'"
    for condition in [f"ST_Within(g, {triangle})", "ST_DWithin(g, ST_Point(9, 9, 4326), 7.5)"]:
        query = f"SELECT sum(n) FROM t WHERE {condition}"
        agree(gis, query, COUNTED)
        with forcing(gis, COUNTED):
            assert "Heap Fetches: 0" in plan(gis, query, "ANALYZE")
    agree(
        gis, f"SELECT n, count(*) FROM t WHERE ST_Intersects(g, {triangle}) GROUP BY n", AGGREGATE
    )
    agree(gis, f"SELECT count(*) FROM t WHERE g && {triangle} AND n < 50", AGGREGATE)


def test_distances_on_the_globe_near_the_radius(gis: Connection) -> None:
    gis.execute("CREATE TABLE t (g geography(Point), n int)")
    gis.execute("CREATE INDEX i ON t USING ubtree (g, n)")
    for place in ["0 0", "179.999 60", "20 -89.999"]:
        centre = f"'POINT({place})'::geography"
        for radius in (1, 3000, 5e6):
            gis.execute(
                f"TRUNCATE t; INSERT INTO t"
                f" SELECT ST_Project({centre}, {radius} + sign * 10 ^ digits, n), n"
                " FROM generate_series(0, 20) n, generate_series(-9, 4) digits,"
                " generate_series(-1, 1) sign"
            )
            for on_spheroid in ("true", "false"):
                near = f"ST_DWithin(g, {centre}, {radius}, {on_spheroid})"
                agree(gis, f"SELECT ctid FROM t WHERE {near}", OWN)


def test_nearest_on_another_sphere(gis: Connection) -> None:
    gis.execute(
        "INSERT INTO spatial_ref_sys (srid, proj4text) VALUES (990000, '+proj=longlat +R=1737400')"
    )
    gis.execute(
        "CREATE TABLE t AS SELECT ST_Point(n % 60, n / 60, 990000)::geography g"
        " FROM generate_series(0, 999) n"
    )
    gis.execute("CREATE INDEX i ON t USING ubtree (g)")
    agree_in_order(gis, "SELECT g <-> ST_Point(9.3, 9.1, 990000)::geography FROM t ORDER BY 1")


def test_functions_with_a_radius_or_three_dimensions(gis: Connection) -> None:
    grid(gis, "geometry")
    gis.execute("UPDATE t SET g = ST_Buffer(g, id % 4, 1) WHERE id % 4 > 0")
    shape = "ST_MakeEnvelope(9, 9, 12, 11, 4326)"
    for sides in (f"g, {shape}", f"{shape}, g"):
        for call in ["3DIntersects({})", "3DDWithin({}, 3)", "DFullyWithin({}, 5)"]:
            agree(gis, f"SELECT id FROM t WHERE ST_{call.format(sides)}", OWN)


@pytest.mark.parametrize("column", ["geometry(Point)", "geometry"])
def test_mixed_srids_fail_only_on_rows_that_are_seen(gis: Connection, column: str) -> None:
    grid(gis, column)
    gis.execute("INSERT INTO t VALUES (-1, ST_Point(5, 5, 3857), 1)")
    origin = "ST_Point(5, 5, 4326)"
    near = f"SELECT id FROM t WHERE id <> 0 AND ST_DWithin(g, {origin}, 1.5)"
    nearest = f"SELECT g <-> {origin} FROM t WHERE id <> 0 ORDER BY 1 LIMIT 5"
    agree(gis, f"SELECT id FROM t WHERE g && {origin}", PLAIN)
    for query in (near, nearest):
        with pytest.raises(errors.InternalError, match="mixed SRID"):
            rows(gis, OWN, query)
    gis.execute("UPDATE t SET id = 0 WHERE id = -1")
    agree(gis, near, OWN)
    agree_in_order(gis, nearest)


def test_shapes_come_from_the_table(gis: Connection) -> None:
    grid(gis)
    gis.execute("INSERT INTO t VALUES (-1, NULL, 3)")
    any_index = Scan(_OWN, " i")
    for select in ["g::text", "n", "count(g), sum(ST_X(g))", "DISTINCT g::text"]:
        agree(gis, f"SELECT {select} FROM t WHERE n < 9", any_index)
    agree(gis, "SELECT n FROM t WHERE n < 9 AND ST_X(g) > 7", any_index)
    agree(gis, "SELECT n FROM t WHERE g IS NULL", any_index)
    assert not scalar(gis, "SELECT pg_index_column_has_property('i', 1, 'returnable')")
    assert scalar(gis, "SELECT bool_and(amvalidate(oid)) FROM pg_opclass WHERE opcname ~ '^geo'")
    gis.execute("SELECT ubtree_stats('i'), ubtree_regions('i')")


def test_expressions_partitions_and_row_locks(gis: Connection) -> None:
    gis.execute("CREATE TABLE t (id int, g geometry(Point, 4326)) PARTITION BY HASH (id)")
    for n in range(2):
        gis.execute(f"CREATE TABLE t{n} PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER {n})")
    gis.execute("INSERT INTO t SELECT n, ST_Point(n % 60, n / 60) FROM generate_series(0, 999) n")
    gis.execute("CREATE INDEX i ON t USING ubtree ((g::geography), id) INCLUDE (g)")
    origin = "'POINT(9.3 9.1)'::geography"
    agree(gis, f"SELECT id FROM t WHERE ST_DWithin(g::geography, {origin}, 3e5)", OWN)
    agree_in_order(gis, f"SELECT id FROM t ORDER BY g::geography <-> {origin} LIMIT 9")
    agree_in_order(
        gis, f"SELECT ctid FROM t0 ORDER BY g::geography <-> {origin} LIMIT 9 FOR UPDATE"
    )


def test_a_column_of_points_that_is_widened(gis: Connection) -> None:
    grid(gis)
    gis.execute("ALTER TABLE t ALTER g TYPE geometry")
    gis.execute("INSERT INTO t VALUES (-1, ST_MakeEnvelope(3, 3, 20, 20, 4326), 1)")
    for _ in range(2):
        check_index(gis, "i")
        agree(gis, "SELECT id FROM t WHERE ST_DWithin(g, ST_Point(9, 9, 4326), 2)", OWN)
        agree_in_order(gis, "SELECT g <-> ST_Point(9.5, 9.2, 4326) FROM t ORDER BY 1 LIMIT 5")
        gis.execute("REINDEX INDEX i")


def test_exclusion_constraint(gis: Connection) -> None:
    gis.execute("CREATE TABLE t (g geometry, n int, EXCLUDE USING ubtree (g WITH &&, n WITH =))")
    gis.execute("INSERT INTO t VALUES (ST_MakeEnvelope(0, 0, 2, 2), 1), ('POINT EMPTY', 1)")
    gis.execute("INSERT INTO t VALUES ('POINT(3 3)', 1), ('POINT(2 2)', 2), ('POINT EMPTY', 1)")
    with pytest.raises(errors.ExclusionViolation):
        gis.execute("INSERT INTO t VALUES ('POINT(2 2)', 1)")


def test_another_schema_and_a_restore(gis: Connection, server: Server, database: str) -> None:
    gis.execute("DROP EXTENSION postgis CASCADE; CREATE SCHEMA gis; CREATE SCHEMA classes")
    gis.execute(
        "CREATE EXTENSION postgis SCHEMA gis; CREATE EXTENSION ubtree_postgis SCHEMA classes"
    )
    gis.execute("SET search_path = public, gis")
    grid(gis)
    restored = f"{database}_restored"
    gis.execute(f"CREATE DATABASE {restored} TEMPLATE template0")
    server.psql(server.run_client("pg_dump", database), restored)
    with server.connect(restored) as db:
        apply(db, {"search_path": "public"})
        check_index(db, "i")
        origin = "gis.ST_Point(9.5, 9.2, 4326)"
        agree(db, f"SELECT id FROM t WHERE gis.ST_DWithin(g, {origin}, 3) AND n < 50", OWN)
        agree_in_order(db, f"SELECT g OPERATOR(gis.<->) {origin} FROM t ORDER BY 1 LIMIT 9")
    gis.execute(f"DROP DATABASE {restored} (FORCE)")


@pytest.mark.parametrize("origin", ["'SRID=4326;POINT EMPTY'", "(SELECT NULL::geometry)"])
def test_nearest_to_no_origin_reads_every_leaf(gis: Connection, origin: str) -> None:
    grid(gis)
    gis.execute("INSERT INTO t SELECT id, g, n FROM t, generate_series(1, 3)")
    agree(gis, f"SELECT id FROM t WHERE id % 500 = 0 ORDER BY g <-> {origin}", SORTED)


@pytest.mark.parametrize("guard", ["(id IN (SELECT id FROM ok) OR n = 999)", "id + random() >= 0"])
def test_a_guard_that_cannot_be_repeated_still_comes_first(gis: Connection, guard: str) -> None:
    grid(gis, "geometry(Point)")
    gis.execute("CREATE TABLE ok AS SELECT id FROM t")
    gis.execute("INSERT INTO t VALUES (-2, ST_Point(5, 5, 3857), 1)")
    condition = f"{guard} AND ST_DWithin(g, ST_Point(5, 5, 4326), 3)"
    agree(gis, f"SELECT id FROM t WHERE {condition}", OWN)
    gis.execute(f"CREATE POLICY near ON t USING ({condition})")
    gis.execute("ALTER TABLE t ENABLE ROW LEVEL SECURITY; SET ROLE pg_read_all_data")
    agree(gis, "SELECT id FROM t", OWN)


def test_edges_shorter_than_a_centimetre(gis: Connection) -> None:
    gis.execute(
        """SELECT setseed(0.1);
        CREATE TABLE t AS SELECT ST_MakeLine(
            ST_Point(x, y), ST_Point(x + random() * 1e-8, y + random() * 1e-8))::geography g
        FROM (SELECT 13.4 + random() * 2e-6 x, 52.5 + random() * 2e-6 y
              FROM generate_series(1, 500)) places;
        INSERT INTO t SELECT ST_MakeLine(ST_Point(x, y), ST_Point(x + 1e-7, y + 1e-7))
        FROM (SELECT 13.4 + random() * 2e-6 x, 52.5 + random() * 2e-6 y
              FROM generate_series(1, 500)) places;
        INSERT INTO t VALUES ('LINESTRING(10.000001178893354 89.99989370737434,
                                          10.000002829985917 89.99989370774682)');
        CREATE INDEX i ON t USING ubtree (g)"""
    )
    agree_in_order(gis, "SELECT g <-> 'POINT(13.4 52.5)'::geography FROM t ORDER BY 1")
    agree(gis, "SELECT ctid FROM t WHERE g && 'POINT(10 89.9999)'::geography", PLAIN)


def test_names_that_are_not_those_of_postgis(gis: Connection) -> None:
    gis.execute("DROP EXTENSION postgis CASCADE; CREATE SCHEMA gis")
    gis.execute(
        """CREATE EXTENSION postgis SCHEMA gis;
        CREATE TYPE public.geography AS (x int);
        CREATE FUNCTION public.never(gis.geometry, gis.geometry) RETURNS boolean RETURN false;
        CREATE OPERATOR public.&& (
            LEFTARG = gis.geometry, RIGHTARG = gis.geometry, FUNCTION = never);
        CREATE EXTENSION ubtree_postgis SCHEMA public;
        DROP FUNCTION never CASCADE; DROP TYPE public.geography;
        SET search_path = public, gis"""
    )
    grid(gis, "geography(Point)")
    near = "SELECT id FROM t WHERE n < 90 AND ST_DWithin(g, ST_Point(9, 9)::geography, 3e5)"
    agree(gis, near, OWN)
    gis.execute(
        "CREATE FUNCTION gis.st_expand(geography, float8) RETURNS geography IMMUTABLE"
        " RETURN ST_Buffer($1, $2 / 2)"
    )
    agree(gis, near, Scan(_OWN, " i"))
    gis.execute("CREATE INDEX ON t USING ubtree ((g::geometry))")


def test_a_cached_plan_that_waits_for_a_rebuild_in_another_form(
    gis: Connection, server: Server, database: str
) -> None:
    grid(gis)
    gis.execute("ALTER TABLE t ALTER g TYPE geometry")
    gis.execute("VACUUM ANALYZE t")
    apply(gis, AGGREGATE.settings)
    gis.execute("PREPARE total AS SELECT sum(n) FROM t WHERE n < 50")
    expected = scalar(gis, "EXECUTE total")
    with server.connect(database, autocommit=False) as other, ThreadPoolExecutor() as pool:
        # The rebuild's invalidation reaches other sessions only when it commits.
        other.execute("REINDEX INDEX i")
        waiting = pool.submit(scalar, gis, "EXECUTE total")
        wait_until(lambda: scalar(other, "SELECT bool_or(NOT granted) FROM pg_locks"), "the wait")
        other.commit()
        with pytest.raises(errors.SerializationFailure):
            waiting.result()
    assert scalar(gis, "EXECUTE total") == expected


@pytest.mark.parametrize("place", [(13, 52), (180, -20), (0, 90), (77, -89.99), (0, 0)])
def test_polygons_of_geography_spare_postgis_the_points_outside(
    gis: Connection, place: tuple[float, float]
) -> None:
    centre = f"ST_Point{place}::geography"
    gis.execute(
        f"""SELECT setseed(0); CREATE TABLE t AS
        SELECT ST_Project({centre}, 9000 * sqrt(random()), 6.3 * random())::geography(Point) g
        FROM generate_series(1, 4000)"""
    )
    corners = f"SELECT ST_Project({centre}, 5000, 0.3 + n % 3 * 2.1) FROM generate_series(0, 3) n"
    triangle = scalar(
        gis, f"SELECT ST_MakePolygon(ST_MakeLine(ARRAY({corners})::geometry[]))::geography::text"
    )
    gis.execute(f"INSERT INTO t {corners}")
    gis.execute("CREATE INDEX i ON t USING ubtree (g)")
    query = f"SELECT ctid FROM t WHERE ST_Intersects(g, '{triangle}'::geography)"
    agree(gis, query, OWN)
    with forcing(gis, OWN):
        scan = plan_tree(gis, query, "ANALYZE")
    assert scan["Rows Removed by Filter"] < scan["Actual Rows"] / 2


@pytest.mark.parametrize("modifier", ["", "(Point)"])
@pytest.mark.parametrize(
    ("kind", "stored", "call"),
    [
        ("geography", "POINT(-180 -90)", "ST_DWithin(g, 'POINT(-60 -90)', 0)"),
        ("geography", "POINT(10 90)", "ST_Intersects(g, 'POINT(70 90)')"),
        ("geometry", "POINT(-1e-17 0)", "ST_DWithin(g, 'POINT(1 0)', 1)"),
    ],
)
def test_shapes_that_meet_though_their_boxes_do_not(
    gis: Connection, modifier: str, kind: str, stored: str, call: str
) -> None:
    gis.execute(f"CREATE TABLE t AS SELECT '{stored}'::{kind}{modifier} g")
    gis.execute("CREATE INDEX i ON t USING ubtree (g)")
    query = f"SELECT ctid FROM t WHERE {call}"
    assert len(rows(gis, SEQUENTIAL, query)) == 1
    agree(gis, query, OWN)
