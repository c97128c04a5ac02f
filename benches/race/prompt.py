"""An interactive psql on a scratch server."""

import signal
import subprocess

from harness import Server


def open_psql(server: Server) -> None:
    print(f"Other clients can connect with: psql '{server.conninfo()}'", flush=True)
    # Ctrl-C is psql's, to cancel a query; it must not stop the server.
    previous = signal.signal(signal.SIGINT, lambda _number, _frame: None)
    try:
        psql = server.installation.program("psql")
        subprocess.run([psql], env=server.client_environment(), check=False)
    finally:
        signal.signal(signal.SIGINT, previous)
