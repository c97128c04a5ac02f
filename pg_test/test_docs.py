"""The manual's links lead somewhere, and each page's ```sql blocks run in an empty database."""

import re
from pathlib import Path

import pytest

from harness import Server
from harness.paths import CHECKOUT

_BLOCK = re.compile(r"^ *```sql\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
_LOCAL_LINK = re.compile(r"\]\(([\w./-]*)(?:#([\w-]+))?\)")


def examples(page: Path) -> str:
    return "".join(_BLOCK.findall(page.read_text()))


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


PAGES = [*sorted(CHECKOUT.glob("*.md")), *sorted(CHECKOUT.glob("docs/**/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(server: Server, database: str, page: Path) -> None:
    script = examples(page)
    if "ubtree_postgis" in script and not server.installation.has_extension("postgis"):
        pytest.skip("this server has no PostGIS")
    server.execute("DROP EXTENSION ubtree", database=database)
    assert server.psql(f"{script};\nSELECT 'the end'", database).endswith("the end\n")


def test_readme_names_the_plans_of_its_example(server: Server, database: str) -> None:
    script = examples(CHECKOUT / "README.md")
    explained = re.sub(r"^SELECT .*;$", r"EXPLAIN \g<0>", script, flags=re.MULTILINE)
    server.execute("DROP EXTENSION ubtree", database=database)
    nodes = re.findall(r"Ubtree\w+", server.psql(explained, database))
    assert nodes == ["UbtreeAggregate", "UbtreeScan"]


def test_links_lead_somewhere() -> None:
    broken = []
    for page in PAGES:
        for path, anchor in _LOCAL_LINK.findall(page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
