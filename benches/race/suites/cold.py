"""Indexes larger than shared_buffers, read from the kernel's cache and from the disk."""

import os
from collections.abc import Iterator
from statistics import fmean

from benches.race.arrangements import Arrangement, compound, ubtree
from benches.race.bench import Bench
from benches.race.findings import Cell, Finding, Table
from benches.race.progress import step
from benches.race.queries import COUNT_ALL, COUNT_WIDE, QueryClass
from benches.race.timing import INDEX, Answers, Contender, alone, timed
from benches.race.workloads import Workload
from harness import scalar

_SHARE_BUFFERED = 0.1
_LEAST_BUFFERS_KB = 512


def run(bench: Bench) -> Iterator[Finding]:
    database = bench.database
    rows: list[dict[str, Cell]] = []
    for workload in bench.workloads:
        database.load(workload)
        database.build(ubtree(workload), compound(workload))
        size_kb = database.size(ubtree(workload).indexes) // 1024
        buffers_kb = max(_LEAST_BUFFERS_KB, int(size_kb * _SHARE_BUFFERED))
        sizes = {
            "workload": workload.table,
            "buffers / ubtree, kB": f"{buffers_kb:,} / {size_kb:,}",
        }
        with database.restarted_with_buffers(buffers_kb):
            rows += [{**sizes, **_race(bench, workload, each)} for each in (COUNT_ALL, COUNT_WIDE)]
    yield Table("With too few shared buffers: ms a query", rows)


def _race(bench: Bench, workload: Workload, query_class: QueryClass) -> dict[str, Cell]:
    queries = query_class.queries(bench.database.load(workload), bench.mode.boxes // 3)
    answers = Answers()
    row: dict[str, Cell] = {"class": query_class.name}
    with step(f"{workload.table}: {query_class.name}"):
        for way in (ubtree(workload), compound(workload)):
            contender = way.contender(INDEX, [way.sql(query) for query in queries])
            disk, cache = _disk_and_cache_ms(bench, way, contender, answers)
            row |= {f"{way.label}, disk": disk, f"{way.label}, cache": cache}
    return row


def _disk_and_cache_ms(
    bench: Bench, way: Arrangement, contender: Contender, answers: Answers
) -> tuple[float, float]:
    from_disk: list[float] = []
    from_cache: list[float] = []
    with alone(bench.connection, contender):
        for number, statement in enumerate(contender.statements):
            _drop_from_kernel_cache(bench, way)
            for times in (from_disk, from_cache):
                elapsed, answer = timed(bench.connection, statement)
                answers.check(number, answer, contender)
                times.append(elapsed)
    return fmean(from_disk), fmean(from_cache)


def _drop_from_kernel_cache(bench: Bench, way: Arrangement) -> None:
    for index in way.indexes:
        relative = scalar(bench.connection, "SELECT pg_relation_filepath(%s)", [index])
        first_segment = bench.database.server.data / relative
        for segment in [first_segment, *first_segment.parent.glob(f"{first_segment.name}.*")]:
            with segment.open("rb") as file:
                # The kernel drops only pages that are already on the disk.
                os.fsync(file)
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
