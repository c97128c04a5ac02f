"""Runs pg_regress files or isolation specs, each in a new database that has the extension."""

import argparse
import shutil
import subprocess
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from harness import extras, programs, valgrind
from harness.installation import Installation
from harness.paths import CHECKOUT, RESULTS
from harness.server import Server

TESTS = CHECKOUT / "pg_test"
DATABASE = "contrib_regression"
# A plan with a disabled node can look dear enough to compile, which takes longer than the test.
_SETTINGS = {"jit": "off"}


@dataclass(frozen=True)
class Kind:
    driver: str
    inputs: str
    # A spec cannot include a file, so what the specs share is loaded before each.
    prelude: str | None = None

    def test_names(self) -> list[str]:
        return sorted(path.stem for path in TESTS.glob(self.inputs))


KINDS = {
    "regress": Kind("pg_regress", "sql/*.sql"),
    "isolation": Kind("pg_isolation_regress", "specs/*.spec", prelude="specs/prelude.sql"),
}


def create_database(
    prelude: Path, installation: Installation, environment: Mapping[str, str]
) -> None:
    script = f"""
        DROP DATABASE IF EXISTS {DATABASE};
        CREATE DATABASE {DATABASE};
        \\connect {DATABASE}
        CREATE EXTENSION ubtree;
        {prelude.read_text()}
    """
    psql = installation.program("psql")
    programs.run([psql, "-X", "--set=ON_ERROR_STOP=1", "postgres"], environment, stdin=script)


def run_test(
    kind: Kind, name: str, installation: Installation, environment: Mapping[str, str], output: Path
) -> bool:
    """Run one test on the server that `environment` names, and print how it went."""
    output.mkdir(parents=True)
    if kind.prelude:
        create_database(TESTS / kind.prelude, installation, environment)
    command: list[str | Path] = [
        installation.program(kind.driver),
        f"--bindir={installation.bindir}",
        f"--inputdir={TESTS}",
        f"--outputdir={output}",
        f"--dbname={DATABASE}",
        "--use-existing" if kind.prelude else "--load-extension=ubtree",
        *(f"--load-extension={each}" for each in extras.extensions()),
        name,
    ]
    finished = subprocess.run(
        command,
        env={"PG_REGRESS_DIFF_OPTS": "-U3", **environment},
        cwd=TESTS,
        capture_output=True,
        text=True,
        check=False,
    )
    passed = finished.returncode == 0
    printed = output / "results" / f"{name}.out"
    errors = printed.read_text(errors="replace") if printed.exists() else ""
    if not passed and (lack := installation.lack_shown_in(errors)):
        print(f"skip   {name}: this server has no {lack}", flush=True)
        return True
    print(f"{'ok' if passed else 'FAILED':7}{name}", flush=True)
    if not passed:
        differences = output / "regression.diffs"
        shown = differences.read_text(errors="replace") if differences.exists() else ""
        print(shown or finished.stdout + finished.stderr)
    return passed


def accept_output(name: str, output: Path) -> None:
    shutil.copyfile(output / "results" / f"{name}.out", TESTS / "expected" / f"{name}.out")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m harness.regress", description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("names", nargs="*", help="the tests to run (default: all)")
    servers = parser.add_mutually_exclusive_group()
    servers.add_argument("--valgrind", action="store_true", help="run the server under memcheck")
    servers.add_argument(
        "--running-server",
        action="store_true",
        help="use the server that PGHOST, PGPORT and PGUSER name, not a scratch one",
    )
    parser.add_argument(
        "--accept", action="store_true", help="make a failed test's output the expected one"
    )
    arguments = parser.parse_args()
    known = KINDS[arguments.kind].test_names()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no such test: {', '.join(sorted(unknown))}; there are: {', '.join(known)}")
    if not known:
        parser.error(f"no test matches {TESTS / KINDS[arguments.kind].inputs}")
    arguments.names = arguments.names or known
    return arguments


def _for_running_server(installation: Installation) -> dict[str, str]:
    environment = installation.environment()
    options = [f"-c {name}={value}" for name, value in _SETTINGS.items()]
    return {**environment, "PGOPTIONS": " ".join([*options, environment.get("PGOPTIONS", "")])}


def main() -> int:
    arguments = parse_arguments()
    installation = Installation.default()
    driver = installation.program(KINDS[arguments.kind].driver)
    if not driver.exists():
        print(f"skip   all {arguments.kind} tests: this server has no {driver}")
        return 0
    outputs = RESULTS / ("valgrind" if arguments.valgrind else arguments.kind)
    shutil.rmtree(outputs, ignore_errors=True)
    failures = []
    with ExitStack() as stack:
        server = None
        if not arguments.running_server:
            launcher = valgrind.LAUNCHER if arguments.valgrind else []
            server = stack.enter_context(Server(_SETTINGS, extension=False, launcher=launcher))
        environment = server.client_environment() if server else _for_running_server(installation)
        for name in arguments.names:
            if server and not server.is_running():
                server.start()
            if arguments.accept:
                (TESTS / "expected").mkdir(exist_ok=True)
                (TESTS / "expected" / f"{name}.out").touch()
            if run_test(KINDS[arguments.kind], name, installation, environment, outputs / name):
                continue
            if arguments.accept:
                accept_output(name, outputs / name)
            else:
                failures.append(name)
        if server:
            # A process reports its leaks as it ends.
            if arguments.valgrind and server.is_running():
                server.stop()
            (outputs / "server.log").write_text(server.log())
            if trouble := server.trouble() + valgrind.faults(server.log()):
                print(*trouble, sep="\n")
                failures.append("server.log")
    if failures:
        print(f"Failed: {', '.join(failures)}. The output is in {outputs}.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
