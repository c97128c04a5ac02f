"""The manual's examples run: each page's ```sql blocks, in order, in a database of its own."""

import re
from pathlib import Path

import pytest

from harness import Server
from harness.paths import CHECKOUT

_BLOCK = re.compile(r"^ *```sql\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def examples(page: Path) -> str:
    return "".join(_BLOCK.findall(page.read_text()))


PAGES = [*CHECKOUT.glob("README.md"), *sorted(CHECKOUT.glob("docs/**/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(server: Server, database: str, page: Path) -> None:
    script = examples(page)
    if "ubtree_postgis" in script and not server.installation.has_extension("postgis"):
        pytest.skip("this server has no PostGIS")
    if re.search(r"CREATE EXTENSION ubtree\b", script):
        server.execute("DROP EXTENSION ubtree", database=database)
    assert server.psql(f"{script};\nSELECT 'the end'", database).endswith("the end\n")
