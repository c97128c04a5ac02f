"""Running PostgreSQL's programs, which refuse to be root when they own a data folder."""

import os
import pwd
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

Argument = str | Path


class ProgramError(RuntimeError):
    """A program failed; the message holds its output."""


def _unprivileged_account() -> pwd.struct_passwd | None:
    return pwd.getpwnam("nobody") if os.geteuid() == 0 else None


def give_to_server_account(path: Path) -> None:
    if account := _unprivileged_account():
        os.chown(path, account.pw_uid, account.pw_gid)


def run(
    command: Sequence[Argument],
    environment: Mapping[str, str],
    *,
    as_server_in: Path | None = None,
    stdin: str = "",
) -> str:
    """Return a program's standard output. `as_server_in` runs it there, as the data's owner."""
    account = _unprivileged_account() if as_server_in else None
    finished = subprocess.run(
        command,
        env=environment,
        cwd=as_server_in,
        input=stdin,
        capture_output=True,
        text=True,
        check=False,
        user=account.pw_uid if account else None,
        group=account.pw_gid if account else None,
        extra_groups=[] if account else None,
    )
    if finished.returncode != 0:
        raise ProgramError(
            f"{Path(command[0]).name} exited with {finished.returncode}\n"
            f"{finished.stdout}{finished.stderr}"
        )
    return finished.stdout
