"""Scratch PostgreSQL servers for the tests, the demo and the benchmarks."""

from harness.installation import Installation
from harness.programs import ProgramError
from harness.server import Connection, Server, Settings, scalar, wait_until

__all__ = [
    "Connection",
    "Installation",
    "ProgramError",
    "Server",
    "Settings",
    "scalar",
    "wait_until",
]
