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
WALK_THROUGH = CHECKOUT / "docs" / "walk-through.md"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page != WALK_THROUGH],
    ids=lambda page: page.name,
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


def test_the_walk_through_shows_what_the_server_does(server: Server, database: str) -> None:
    text = WALK_THROUGH.read_text()
    server.execute("DROP EXTENSION ubtree", database=database)
    script = "\\echo next block\n".join(_BLOCK.findall(text))
    outputs = server.psql(script, database).replace(".00 loops", " loops").split("next block\n")
    _, _, before, advice, after, changed, vacuumed = outputs
    _, shown_advice, shown_plan = re.findall(
        r"^```text\n(.*?)^```$", text, re.MULTILINE | re.DOTALL
    )

    assert "Ubtree" not in before and "(actual rows=26286 loops=1)" in before

    # The advisor works from a sample, so it may choose other keys among the same columns.
    def columns(output: str) -> list[str]:
        return sorted(re.findall(r"\b[a-z_]+\b", output.split("USING ubtree")[1].split("\n")[0]))

    assert columns(advice) == columns(shown_advice)
    remaining = iter(after.splitlines())
    for line in shown_plan.splitlines():
        pattern = ".*".join(map(re.escape, line.strip().split("...")))
        pattern = re.sub(r"Read:\\ \d+", r"Read: \\d\\d", pattern)
        assert any(re.search(f"{pattern}$", found) for found in remaining), f"{line}\n{after}"
    assert re.search(r"Heap Fetches: \d{4}", changed)
    assert "Heap Fetches: 0" in vacuumed


def test_the_manual_explains_every_node_and_line_of_a_plan() -> None:
    sources = "".join(path.read_text() for path in CHECKOUT.glob("src/executor/**/*.rs"))
    labels = set(re.findall(r'\bc"([A-Z][A-Za-z ]+)"', sources))
    # This one names a list, which the text format does not show.
    labels.remove("Lookups")
    page = (CHECKOUT / "docs" / "plans.md").read_text()
    assert "UbtreeScan" in labels
    assert {label for label in labels if f"`{label}`" not in page} == set()


def test_links_lead_somewhere() -> None:
    broken = []
    for page in PAGES:
        for path, anchor in _LOCAL_LINK.findall(page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
