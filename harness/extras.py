"""
What the user adds to every scratch server, to test ubtree in other surroundings.

UBTREE_SETTINGS holds settings that win over the tests' own, such as `jit=on jit_above_cost=0`.
UBTREE_EXTENSIONS names extensions that every database gets, such as `timescaledb`.
"""

import os
import shlex
from collections.abc import Mapping

from harness.programs import ProgramError

_PRELOADED = "shared_preload_libraries"


def extensions() -> list[str]:
    return os.environ.get("UBTREE_EXTENSIONS", "").split()


def with_extra_settings(own: Mapping[str, object]) -> dict[str, object]:
    """A test may need the libraries that it preloads, so those stay, before the user's."""
    settings = {**own, **_settings()}
    libraries = dict.fromkeys([*_libraries(own), *_libraries(settings)])
    if libraries:
        settings[_PRELOADED] = ",".join(libraries)
    if "timescaledb" in libraries:
        # Its telemetry is a background job, and no test may contact another machine.
        settings["timescaledb.max_background_workers"] = 0
    return settings


def _settings() -> dict[str, str]:
    settings = {}
    for word in shlex.split(os.environ.get("UBTREE_SETTINGS", "")):
        name, equals, value = word.partition("=")
        if not name or not equals:
            raise ProgramError(f"UBTREE_SETTINGS has {word!r} where it needs name=value")
        settings[name.lower()] = value
    return settings


def _libraries(settings: Mapping[str, object]) -> list[str]:
    return str(settings.get(_PRELOADED, "")).replace(",", " ").split()
