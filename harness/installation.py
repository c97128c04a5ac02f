"""One set of PostgreSQL programs, found through its pg_config."""

import os
import re
import subprocess
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from harness.paths import server_cache

_TEST_DRIVER_FOLDERS = {"pg_regress": "regress", "pg_isolation_regress": "isolation"}
# How a server says that it was built without something.
_MISSING_FEATURES = {
    "LZ4": "compression method lz4 not supported",
    "ICU": "ICU is not supported in this build",
}


@dataclass(frozen=True)
class Installation:
    pg_config: Path

    @classmethod
    def cached(cls, version: str) -> Self:
        """The private installation that `make build PG=<version>` sets up."""
        pg_config = server_cache() / "postgres" / version / "bin" / "pg_config"
        if not pg_config.exists():
            raise FileNotFoundError(f"{pg_config} is missing: run `make build PG={version}`")
        return cls(pg_config.resolve())

    @classmethod
    def default(cls) -> Self:
        """The installation that UBTREE_PG_CONFIG names, or else the private PostgreSQL 18."""
        chosen = os.environ.get("UBTREE_PG_CONFIG")
        return cls(Path(chosen)) if chosen else cls.cached("18")

    def config(self, option: str) -> str:
        return subprocess.check_output([self.pg_config, f"--{option}"], text=True).strip()

    @cached_property
    def bindir(self) -> Path:
        return Path(self.config("bindir"))

    @cached_property
    def major_version(self) -> int:
        return int(self.config("version").split()[1][:2])

    def has_extension(self, name: str) -> bool:
        return (Path(self.config("sharedir")) / "extension" / f"{name}.control").exists()

    def has_library(self, name: str) -> bool:
        return any(Path(self.config("pkglibdir")).glob(f"{name}.*"))

    def lack_shown_in(self, errors: str) -> str | None:
        """The extension or optional part of PostgreSQL whose absence these errors report."""
        extensions = re.findall(r'extension "([\w-]+)" is not available', errors)
        libraries = re.findall(r'could not access file "([\w-]+)"', errors)
        lacks = [
            *(name for name in extensions if not self.has_extension(name)),
            *(name for name in libraries if not self.has_library(name)),
            *(name for name, message in _MISSING_FEATURES.items() if message in errors),
        ]
        # A server without ubtree itself must fail its tests.
        return next((name for name in lacks if not name.startswith("ubtree")), None)

    def program(self, name: str) -> Path:
        if folder := _TEST_DRIVER_FOLDERS.get(name):
            return Path(self.config("pgxs")).parent.parent / "test" / folder / name
        return self.bindir / name

    def environment(self) -> dict[str, str]:
        # With RUST_BACKTRACE set, pgrx adds a backtrace to the errors that tests compare.
        return {name: value for name, value in os.environ.items() if name != "RUST_BACKTRACE"}
