"""The recipes of docs/frameworks.md, each in a project made of the page's own code blocks."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness import Connection, Server, programs, scalar
from harness.paths import CHECKOUT
from harness.programs import ProgramError

_PAGE = CHECKOUT / "docs" / "frameworks.md"
_FILE_BLOCK = re.compile(r"^```python\n# (\S+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_SHELL_BLOCK = re.compile(r"^```sh\n(.*?)^```$", re.MULTILINE | re.DOTALL)

# What a project has before it follows a recipe. Both find the server by libpq's variables.
_DJANGO_PROJECT = {
    "manage.py": """
import os
from django.core.management import execute_from_command_line
os.environ["DJANGO_SETTINGS_MODULE"] = "settings"
execute_from_command_line()
""",
    "settings.py": """
import os
INSTALLED_APPS = ["shop"]
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
DATABASES = {
    "default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}
}
""",
    "shop/__init__.py": "",
    "shop/migrations/__init__.py": "",
}
_ALEMBIC_ENVIRONMENT = """
from alembic import context
from sqlalchemy import create_engine
from models import Base
with create_engine("postgresql+psycopg://").begin() as connection:
    context.configure(connection=connection, target_metadata=Base.metadata)
    context.run_migrations()
"""
_EXPLAIN_WITH_SQLALCHEMY = """
from sqlalchemy import create_engine
from models import large_orders
with create_engine("postgresql+psycopg://").connect() as connection:
    query = large_orders.compile(connection)
    print(*connection.exec_driver_sql(f"EXPLAIN {query}", query.params).scalars())
"""


@dataclass
class Project:
    folder: Path
    environment: dict[str, str]

    def write(self, files: dict[str, str]) -> None:
        for name, text in files.items():
            path = self.folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)

    def run(self, commands: str, stdin: str = "") -> str:
        shell = ["sh", "-ec", f'cd "$0"\n{commands}', str(self.folder)]
        return programs.run(shell, self.environment, stdin=stdin)

    def follow(self, heading: str) -> None:
        """Writes the files of the page's section, and runs its commands."""
        section = _PAGE.read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
        self.write(dict(_FILE_BLOCK.findall(section)))
        self.run("".join(_SHELL_BLOCK.findall(section)))


@pytest.fixture
def project(server: Server, database: str, tmp_path: Path) -> Project:
    """An empty folder, whose programs reach a database that lacks the extension."""
    server.execute("DROP EXTENSION ubtree", database=database)
    environment = server.client_environment()
    environment["PGDATABASE"] = database
    environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"
    return Project(tmp_path, environment)


def ubtree_indexes(db: Connection) -> object:
    return scalar(
        db,
        """SELECT array_agg(relname ORDER BY relname)
           FROM pg_class JOIN pg_am ON pg_am.oid = relam WHERE amname = 'ubtree'""",
    )


def assert_defined_as_the_page_says(db: Connection) -> None:
    definition = scalar(db, "SELECT pg_get_indexdef('orders_ub'::regclass)")
    assert definition.endswith(
        "USING ubtree (tenant, customer, total) INCLUDE (items) WITH (prefix_columns='1')"
    )


def test_django(project: Project, db: Connection) -> None:
    project.write(_DJANGO_PROJECT)
    project.follow("Django")
    assert ubtree_indexes(db) == ["orders_ub"]
    assert_defined_as_the_page_says(db)
    assert "No changes detected" in project.run("python manage.py makemigrations")

    db.execute("""INSERT INTO shop_order (tenant, customer, total, items)
                  SELECT i % 10, i % 5003, i % 499, 1 FROM generate_series(1, 50000) i""")
    db.execute("VACUUM ANALYZE shop_order")
    explain = "from shop.models import large_orders; print(large_orders.explain())"
    assert "orders_ub" in project.run(f"python manage.py shell --command '{explain}'")


def test_sqlalchemy_and_alembic(project: Project, db: Connection) -> None:
    project.run("alembic init migrations")
    project.write({"migrations/env.py": _ALEMBIC_ENVIRONMENT})
    project.follow("SQLAlchemy and Alembic")
    assert ubtree_indexes(db) == ["orders_point", "orders_ub"]
    assert_defined_as_the_page_says(db)
    assert "No new upgrade operations" in project.run("alembic check")

    db.execute("""INSERT INTO orders (tenant, customer, total, items, x, y)
                  SELECT i % 10, i % 5003, i % 499, 1, i % 211, i % 223
                  FROM generate_series(1, 50000) i""")
    db.execute("VACUUM ANALYZE orders")
    assert "orders_ub" in project.run("python -", stdin=_EXPLAIN_WITH_SQLALCHEMY)
    by_point = "EXPLAIN SELECT * FROM orders WHERE ubpoint(x, y) <@ '(0,0),(3,3)'::ubbox"
    assert "orders_point" in str(db.execute(by_point).fetchall())

    # The page warns that the short spelling never settles.
    models = (project.folder / "models.py").read_text()
    project.write({"models.py": models.replace("VARIADIC ARRAY[x, y]", "x, y")})
    with pytest.raises(ProgramError, match=r"remove_index.*orders_point"):
        project.run("alembic check")
