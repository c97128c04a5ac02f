"""A scratch server with a folder of its own, reached only by a socket in that folder."""

import atexit
import os
import re
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import psycopg
from psycopg.abc import Params, QueryNoTemplate
from psycopg.conninfo import make_conninfo
from psycopg.rows import TupleRow

from harness import extras, programs
from harness.installation import Installation
from harness.programs import Argument, ProgramError

Connection = psycopg.Connection[TupleRow]
Settings = Mapping[str, str | int | float]

SUPERUSER = "postgres"
# Each server has its own socket folder, so all can share one port number.
PORT = 5432
_BASE_SETTINGS: Settings = {
    # Stopping the server, however abruptly, loses nothing that the kernel has accepted.
    "fsync": "off",
    # A backend's crash should fail the test, not be healed behind its back.
    "restart_after_crash": "off",
    "timezone": "UTC",
}
_LOG_LINES_SHOWN = 30
_SIGNS_OF_TROUBLE = re.compile(
    r"terminated by signal|PANIC:|TRAP:|was not closed| leak:|inconsistent page|panicked"
)


def scalar(connection: Connection, query: QueryNoTemplate, params: Params | None = None) -> Any:
    """The first column of a query's first row."""
    row = connection.execute(query, params).fetchone()
    if row is None:
        raise LookupError(f"no row from {query!r}")
    return row[0]


def wait_until(condition: Callable[[], object], what: str, timeout: float = 120) -> None:
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.02)


def _forget_libpq_environment() -> None:
    """PGHOSTADDR, PGSERVICE and the like could lead a client to one of the user's servers."""
    for name in list(os.environ):
        if re.fullmatch(r"PG(?!RX)[A-Z][A-Z_]*", name):
            del os.environ[name]


def _exit_cleanly_on_signals() -> None:
    """By default these signals end Python without running any clean-up."""
    if threading.current_thread() is not threading.main_thread():
        return
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda received, _frame: sys.exit(128 + received))


class Server:
    """
    `with Server({"work_mem": "1MB"}) as server:` gives a running server with ubtree in the
    database "postgres", then stops and removes it. A `kept_data` folder outlives the server.
    A `launcher` is a command that runs the server's program, in the server's folder.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        installation: Installation | None = None,
        checksums: bool = True,
        extension: bool = True,
        kept_data: Path | None = None,
        launcher: Sequence[str] = (),
    ) -> None:
        _forget_libpq_environment()
        _exit_cleanly_on_signals()
        self.installation = installation or Installation.default()
        self.settings = {**_BASE_SETTINGS, **(settings or {})}
        self._checksums = checksums
        self._extension = extension
        self._launcher = launcher
        self._started = False
        # Not TMPDIR: it may be closed to the server's account, or too long for a socket's path.
        self.folder = Path(tempfile.mkdtemp(prefix="ubtree-", dir="/tmp"))
        atexit.register(self.close)
        programs.give_to_server_account(self.folder)
        self.data = kept_data or self.folder / "data"
        self.log_file = self.folder / "server.log"

    def __enter__(self) -> Self:
        if self._started:
            return self
        try:
            is_new = not (self.data / "PG_VERSION").exists()
            if is_new:
                self.initdb()
            self.start()
            if is_new:
                self._create_extra_extensions()
            if self._extension:
                self.execute("CREATE EXTENSION IF NOT EXISTS ubtree")
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        if isinstance(error, psycopg.OperationalError):
            error.add_note(self._log_tail())
        self.close()

    def close(self) -> None:
        """Stop the server and remove its folder; harmless when repeated."""
        try:
            if self._started and self.is_running():
                self.stop("immediate" if self.data.is_relative_to(self.folder) else "fast")
        finally:
            self._started = False
            shutil.rmtree(self.folder, ignore_errors=True)
            atexit.unregister(self.close)

    def initdb(self) -> None:
        self.data.mkdir(mode=0o700, parents=True, exist_ok=True)
        programs.give_to_server_account(self.data)
        options = ["--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync"]
        if self._checksums:
            options.append("--data-checksums")
        elif self.installation.major_version >= 18:
            options.append("--no-data-checksums")
        self.run_as_server("initdb", "-D", self.data, "-U", SUPERUSER, *options)

    def start(self, settings: Settings | None = None) -> None:
        """Start, with `settings` added to the earlier ones, and wait for any recovery."""
        if self.is_running():
            raise ProgramError(f"a server is already running in {self.data}")
        self.settings.update(settings or {})
        self._write_settings()
        self._started = True
        try:
            self._pg_ctl("start", "--log", self.log_file, "-p", self._server_program())
        except ProgramError as error:
            error.add_note(self._log_tail())
            raise

    def stop(self, mode: Literal["fast", "immediate"] = "fast") -> None:
        """An immediate stop skips the checkpoint, so the next start is a crash recovery."""
        self._pg_ctl("stop", "--mode", mode)

    def restart(
        self, settings: Settings | None = None, mode: Literal["fast", "immediate"] = "fast"
    ) -> None:
        self.stop(mode)
        self.start(settings)

    def is_running(self) -> bool:
        try:
            self._pg_ctl("status")
        except ProgramError:
            return False
        return True

    def standby(self, settings: Settings | None = None) -> "Server":
        """A running hot standby, cloned from this server. Use it in a `with` statement."""
        standby = Server({**self.settings, **(settings or {})}, installation=self.installation)
        try:
            standby.run_as_server(
                "pg_basebackup",
                f"--dbname={self.conninfo()}",
                f"--pgdata={standby.data}",
                "--write-recovery-conf",
                # Without a slot, a checkpoint may remove WAL that the standby has yet to get.
                "--create-slot",
                f"--slot=standby_{secrets.token_hex(4)}",
                "--checkpoint=fast",
                "--no-sync",
            )
            standby.start()
        except BaseException:
            standby.close()
            raise
        return standby

    def catch_up_with(self, primary: "Server", timeout: float = 120) -> None:
        """Wait until this standby has replayed all that the primary has done so far."""
        # Committing a record flushes the WAL before it; VACUUM's would otherwise linger unsent.
        with primary.connect(settings={"synchronous_commit": "local"}) as connection:
            position = scalar(connection, "SELECT pg_logical_emit_message(true, 'harness', '')")
        with self.connect() as connection:
            replayed = "SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn"
            try:
                wait_until(lambda: scalar(connection, replayed, [position]), "replay", timeout)
            except TimeoutError as error:
                error.add_note(self._log_tail())
                raise

    def promote(self) -> None:
        self._pg_ctl("promote")

    def conninfo(self, database: str = "postgres", user: str = SUPERUSER) -> str:
        return make_conninfo(host=str(self.folder), port=PORT, dbname=database, user=user)

    def connect(
        self,
        database: str = "postgres",
        *,
        user: str = SUPERUSER,
        settings: Settings | None = None,
        autocommit: bool = True,
    ) -> Connection:
        """A connection that never prepares by itself, so each query is planned afresh."""
        connection = psycopg.connect(
            self.conninfo(database, user), autocommit=True, prepare_threshold=None
        )
        for name, value in (settings or {}).items():
            connection.execute("SELECT set_config(%s, %s, false)", [name, str(value)])
        connection.autocommit = autocommit
        return connection

    def execute(self, *statements: str, database: str = "postgres") -> None:
        """Run each statement in a transaction of its own, on one new connection."""
        with self.connect(database) as connection:
            for statement in statements:
                connection.execute(statement)

    def psql(self, script: str, database: str = "postgres") -> str:
        """The unaligned output of a script, which stops at its first error."""
        options = ["-X", "-q", "-A", "-t", "--set=ON_ERROR_STOP=1"]
        return self.run_client("psql", *options, self.conninfo(database), stdin=script)

    def pgbench(
        self, scripts: Sequence[str], *options: str, database: str = "postgres"
    ) -> subprocess.Popen[str]:
        """Start pgbench on these scripts' texts. `communicate()` waits and gives its output."""
        command: list[Argument] = [self.installation.program("pgbench"), "--no-vacuum", *options]
        for script in scripts:
            with tempfile.NamedTemporaryFile("w", dir=self.folder, delete=False) as file:
                file.write(script)
            command.append(f"--file={file.name}")
        return subprocess.Popen(
            [*command, self.conninfo(database)],
            env=self.installation.environment(),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    def run_client(self, program: str, *arguments: Argument, stdin: str = "") -> str:
        """Run a client such as pg_dump, which connects to this server by default."""
        command = [self.installation.program(program), *arguments]
        return programs.run(command, self.client_environment(), stdin=stdin)

    def run_as_server(self, program: str, *arguments: Argument) -> str:
        """Run a program such as pg_upgrade in this server's folder, as the data's owner."""
        command = [self.installation.program(program), *arguments]
        return programs.run(command, self.installation.environment(), as_server_in=self.folder)

    def client_environment(self) -> dict[str, str]:
        address = {"PGHOST": str(self.folder), "PGPORT": str(PORT), "PGUSER": SUPERUSER}
        return {**self.installation.environment(), **address}

    def log(self) -> str:
        return self.log_file.read_text(errors="replace") if self.log_file.exists() else ""

    def trouble(self) -> list[str]:
        """The lines of the log that tell of a crash, a leak or a faulty replay."""
        return list(filter(_SIGNS_OF_TROUBLE.search, self.log().splitlines()))

    def _create_extra_extensions(self) -> None:
        for name in extras.extensions():
            for database in ("template1", "postgres"):
                self.execute(f'CREATE EXTENSION "{name}"', database=database)

    def _log_tail(self) -> str:
        return "\n".join(["The server's log ends:", *self.log().splitlines()[-_LOG_LINES_SHOWN:]])

    def _server_program(self) -> Path:
        program = self.installation.program("postgres")
        if not self._launcher:
            return program
        script = self.folder / "launch"
        script.write_text(f'#!/bin/sh\nexec {shlex.join([*self._launcher, str(program)])} "$@"\n')
        script.chmod(0o755)
        return script

    def _pg_ctl(self, *arguments: Argument) -> None:
        self.run_as_server("pg_ctl", "-D", self.data, "--wait", "--timeout=600", *arguments)

    def _write_settings(self) -> None:
        address = {"listen_addresses": "", "unix_socket_directories": self.folder, "port": PORT}
        lines = []
        for name, value in {**extras.with_extra_settings(self.settings), **address}.items():
            quoted = str(value).replace("'", "''")
            lines.append(f"{name} = '{quoted}'\n")
        (self.data / "postgresql.conf").write_text("".join(lines))
