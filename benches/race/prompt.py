"""An interactive psql on a scratch server."""

import signal
import subprocess

from harness import Server


def open_psql(server: Server, schema: str = "public") -> None:
    print(f"Other clients can connect with: psql '{server.conninfo()}'", flush=True)
    # Ctrl-C is psql's, to cancel a query; it must not stop the server.
    previous = signal.signal(signal.SIGINT, lambda _number, _frame: None)
    try:
        psql = server.installation.program("psql")
        options = {"PGOPTIONS": f"-c search_path={schema},public"}
        subprocess.run([psql], env=server.client_environment() | options, check=False)
    finally:
        signal.signal(signal.SIGINT, previous)
