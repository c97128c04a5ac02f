"""Writes a suite's findings as Markdown, JSON and SVG."""

import json
import os
import platform
import re
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from benches.race.charts import draw
from benches.race.findings import Chart, Finding, Table, Target, targets_table


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}"


def publish(suite: str, findings: Iterable[Finding], conditions: str, folder: Path) -> list[Target]:
    """Print each table as it is found, write the suite's files, and return its targets."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob(f"{suite}.*"):
        stale.unlink()
    tables, targets = [], []
    sections = [f"## {suite}\n\n{conditions}\n"]
    for finding in findings:
        if isinstance(finding, Table):
            print(f"\n{finding.markdown()}", flush=True)
            tables.append(finding)
            sections.append(finding.markdown())
        elif isinstance(finding, Chart):
            draw(finding, folder / f"{suite}.svg")
            sections.append(f"![{finding.title}]({suite}.svg)\n")
        else:
            targets.append(finding)
    if targets:
        sections.append(targets_table(targets).markdown())
    (folder / f"{suite}.md").write_text("\n".join(sections))
    record = {
        "conditions": conditions,
        "tables": [asdict(table) for table in tables],
        "targets": [{**asdict(target), "met": target.met} for target in targets],
    }
    (folder / f"{suite}.json").write_text(json.dumps(record, indent=1) + "\n")
    return targets
