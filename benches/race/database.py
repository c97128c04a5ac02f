"""The benchmark's tables and indexes, each made once and kept until its recipe changes."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from benches.race.arrangements import Arrangement
from benches.race.progress import step
from benches.race.queries import Sample
from benches.race.sources import Select, Source
from benches.race.workloads import Workload
from harness import Connection, Server, Settings, scalar

SETTINGS: Settings = {
    "jit": "off",
    "max_parallel_workers_per_gather": 0,
    "max_parallel_maintenance_workers": 0,
    "maintenance_work_mem": "1GB",
    "max_wal_size": "4GB",
    "checkpoint_timeout": "1h",
    "autovacuum": "off",
    # Otherwise a scan starts where the last one stopped, and a copy's order would vary.
    "synchronize_seqscans": "off",
}


class Database:
    def __init__(self, server: Server) -> None:
        self.server = server
        self.connection: Connection = server.connect()
        self._samples: dict[str, Sample] = {}
        self.execute("CREATE EXTENSION IF NOT EXISTS pg_prewarm")

    def execute(self, *statements: str) -> None:
        for statement in statements:
            self.connection.execute(statement)

    def restart(self, settings: Settings) -> None:
        self.connection.close()
        self.server.restart(settings)
        self.connection = self.server.connect()

    @contextmanager
    def restarted_with_buffers(self, kilobytes: int) -> Iterator[None]:
        usual = self.server.settings["shared_buffers"]
        self.restart({"shared_buffers": f"{kilobytes}kB"})
        try:
            yield
        finally:
            self.restart({"shared_buffers": usual})

    @contextmanager
    def schema(self, name: str) -> Iterator[None]:
        """Work in a schema that sees no other, so that its tables may share the race's names."""
        self.execute(f"CREATE SCHEMA IF NOT EXISTS {name}", f"SET search_path = {name}")
        try:
            yield
        finally:
            if not self.connection.broken:
                self.execute("RESET search_path")

    def table(self, name: str, source: Source) -> None:
        """Make sure that this table is loaded, vacuumed and analysed."""
        if self._is_current(name, source):
            return
        with step(f"loading {name}"):
            with self.connection.transaction():
                self.execute(f"DROP TABLE IF EXISTS {name} CASCADE")
                source.create(self.connection, name)
            self.vacuum(name)
            self.execute(f"COMMENT ON TABLE {name} IS '{digest(source)}'")

    def load(self, workload: Workload) -> Sample:
        if workload.table not in self._samples:
            self.table(workload.table, workload.source)
            self._samples[workload.table] = Sample(self.connection, workload)
        return self._samples[workload.table]

    def build(self, *arrangements: Arrangement) -> None:
        for arrangement in arrangements:
            for name, definition in arrangement.indexes.items():
                if self._is_current(name, definition):
                    continue
                with step(f"building {name}"), self.connection.transaction():
                    self.execute(
                        f"DROP INDEX IF EXISTS {name}",
                        f"CREATE INDEX {name} ON {arrangement.table} USING {definition}",
                        f"COMMENT ON INDEX {name} IS '{digest(definition)}'",
                    )

    def ready(self, *arrangements: Arrangement) -> None:
        """Build these, and read them and their tables into shared buffers."""
        self.build(*arrangements)
        self.prewarm({name for each in arrangements for name in (each.table, *each.indexes)})

    def prewarm(self, relations: Iterable[str]) -> None:
        for relation in sorted(relations):
            self.connection.execute("SELECT public.pg_prewarm(%s)", [relation])

    def prewarm_primary_keys(self, tables: list[str]) -> None:
        self.connection.execute(
            "SELECT public.pg_prewarm(indexrelid) FROM pg_index"
            " WHERE indisprimary AND indrelid = ANY (%s::text[]::regclass[])",
            [tables],
        )

    def vacuum(self, table: str) -> None:
        self.execute(f"VACUUM (FREEZE, ANALYZE) {table}")

    def size(self, relations: Iterable[str]) -> int:
        query = "SELECT pg_relation_size(%s)"
        return sum(scalar(self.connection, query, [name]) for name in relations)

    def pages(self, relations: Iterable[str]) -> int:
        return self.size(relations) // int(scalar(self.connection, "SHOW block_size"))

    @contextmanager
    def copy_of(self, workload: Workload, condition: str = "true") -> Iterator[Workload]:
        """A scratch table of the rows that meet `condition`, with no index."""
        source = Select(f"SELECT * FROM {workload.table} WHERE {condition}")
        copy = replace(workload, table=f"{workload.table}_copy", source=source)
        self.execute(f"DROP TABLE IF EXISTS {copy.table}")
        source.create(self.connection, copy.table)
        self.vacuum(copy.table)
        yield copy
        self.execute(f"DROP TABLE {copy.table}")

    def _is_current(self, relation: str, recipe: object) -> bool:
        query = "SELECT obj_description(to_regclass(%s), 'pg_class')"
        return bool(scalar(self.connection, query, [relation]) == digest(recipe))


def digest(recipe: object) -> str:
    return hashlib.sha256(repr(recipe).encode()).hexdigest()[:16]
