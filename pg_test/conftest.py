"""Servers for the tests. A crash, a leak or a faulty replay in a server's log fails its test."""

import itertools
import shutil
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager

import psycopg
import pytest

from harness import Connection, Installation, ProgramError, Server, Settings, programs

pytest.register_assert_rewrite("pg_test.support")

# A test decides when VACUUM runs, and small tables are not worth compiling for.
_SETTINGS: Settings = {"autovacuum": "off", "jit": "off", "shared_buffers": "32MB"}
_database_numbers = itertools.count()

StartServer = Callable[[Settings], Server]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup() -> Generator[None, None, None]:
    with _skipping_what_the_server_lacks():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call() -> Generator[None, None, None]:
    with _skipping_what_the_server_lacks():
        return (yield)


@contextmanager
def _skipping_what_the_server_lacks() -> Iterator[None]:
    """A test may use any contrib module. Where that is not installed, the test is skipped."""
    try:
        yield
    except (psycopg.Error, ProgramError) as error:
        if lack := Installation.default().lack_shown_in(str(error)):
            pytest.skip(f"this server has no {lack}")
        raise


@pytest.fixture(scope="session")
def stopped_template() -> Iterator[Server]:
    """Copying a data folder is several times quicker than initdb."""
    with Server() as template:
        template.execute("CREATE EXTENSION ubtree", database="template1")
        template.stop()
        yield template


def _copy_of(template: Server, settings: Settings) -> Server:
    server = Server({**_SETTINGS, **settings}, extension=False)
    shutil.copytree(template.data, server.data)
    for path in [server.data, *server.data.rglob("*")]:
        programs.give_to_server_account(path)
    return server


@pytest.fixture
def start_server(stopped_template: Server) -> Iterator[StartServer]:
    """Starts servers of the test's own, with data checksums and the extension."""
    servers = []
    with ExitStack() as stack:

        def start(settings: Settings) -> Server:
            servers.append(stack.enter_context(_copy_of(stopped_template, settings)))
            return servers[-1]

        yield start
        assert [line for server in servers for line in server.trouble()] == []


@pytest.fixture(scope="session")
def server(stopped_template: Server) -> Iterator[Server]:
    """The server that tests share. They leave its settings alone, and work in `database`."""
    with _copy_of(stopped_template, {}) as shared:
        yield shared


@pytest.fixture
def database(server: Server) -> Iterator[str]:
    """The name of a new database on the shared server, with the extension."""
    if not server.is_running():
        server.start()
    name, earlier = f"test_{next(_database_numbers)}", len(server.trouble())
    server.execute(f"CREATE DATABASE {name}")
    yield name
    assert server.trouble()[earlier:] == []
    server.execute(f"DROP DATABASE {name} (FORCE)")


@pytest.fixture
def db(server: Server, database: str) -> Iterator[Connection]:
    """An autocommit connection to `database`."""
    with server.connect(database) as connection:
        yield connection
