"""The extension's SQL is written by hand. These tests keep it true to the library."""

import os
import re
import tomllib
from pathlib import Path

from harness import Connection, Server, programs, scalar
from harness.paths import CHECKOUT

DECLARED = """
    SELECT prosrc, pronargs FROM pg_proc WHERE probin = '$libdir/ubtree'
"""


def test_the_script_declares_every_function_of_the_library(server: Server, db: Connection) -> None:
    library = Path(server.installation.config("pkglibdir")) / "ubtree.so"
    symbols = programs.run(["nm", "--dynamic", "--defined-only", library], os.environ)
    exported = set(re.findall(r"\bpg_finfo_(\w+)", symbols))
    assert "ubtree_handler_wrapper" in exported
    assert {symbol for symbol, _ in db.execute(DECLARED)} == exported


def test_each_function_takes_the_arguments_that_its_source_reads(db: Connection) -> None:
    source = "".join(path.read_text() for path in CHECKOUT.glob("src/**/*.rs"))
    signatures = re.findall(r"#\[pg_extern\b.*?\bfn (\$?\w+)\((.*?)\)\s*(?:->|\{)", source, re.S)
    declared = {row[0]: row[1] for row in db.execute(DECLARED)}
    counts = {
        f"{name}_wrapper": len(re.findall(r"\w: (?!pg_sys::FunctionCallInfo)", arguments))
        for name, arguments in signatures
        if not name.startswith("$")
    }
    # A handler is declared with an argument that the server never passes.
    counts["ubtree_handler_wrapper"] += 1
    assert counts == {symbol: declared[symbol] for symbol in counts}


def test_both_extensions_have_the_version_of_the_crate(db: Connection) -> None:
    manifest = tomllib.loads((CHECKOUT / "Cargo.toml").read_text())
    query = "SELECT default_version FROM pg_available_extensions WHERE name = %s"
    for extension in ("ubtree", "ubtree_postgis"):
        assert scalar(db, query, [extension]) == manifest["workspace"]["package"]["version"]
