"""Who runs a generated query, what hides rows from them, and how large the internal limits are."""

from dataclasses import dataclass
from random import Random
from typing import Literal

from harness import Connection

READER = "generated_reader"

# A guarded table has the column `owner`, from 0 to 4 or NULL. Every guard hides owners 3 and 4.
# Owner -1 marks the rows of a transaction that was rolled back.
GUARD_DEFINITIONS = f"""
DO $$ BEGIN CREATE ROLE {READER}; EXCEPTION WHEN duplicate_object THEN NULL; END $$;
CREATE SCHEMA barrier;
CREATE TABLE allowed AS SELECT generate_series(-1, 2) AS who;
CREATE TABLE banned AS SELECT generate_series(3, 4) AS who;
GRANT USAGE ON SCHEMA barrier TO {READER};
GRANT SELECT ON allowed, banned TO {READER};
CREATE FUNCTION may_see(owner int) RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1000
AS 'BEGIN RETURN coalesce(owner, 0) < 3; END';
-- So cheap that only the rules of security keep the planner from calling it first.
CREATE FUNCTION peek(owner int, anyelement) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE COST 0.0001 AS $$
BEGIN
    IF owner NOT BETWEEN 0 AND 2 THEN
        RAISE 'a function saw a hidden row, of owner %', owner;
    END IF;
    RETURN owner IS DISTINCT FROM 1;
END $$;
"""
# Most pass a NULL owner, so that a guard which reads an unfilled column lets rows through.
_GUARDS = [
    "owner < 3",
    "owner IS NULL OR owner < 3",
    "owner IS NULL OR owner IN (-1, 0, 1, 2)",
    "coalesce(owner, 0) < 3",
    f"owner IS NULL OR owner < 3 AND current_user = '{READER}'",
    "owner IS NULL OR owner = ANY (ARRAY(SELECT who FROM allowed))",
    "owner IN (SELECT who FROM allowed)",
    "NOT EXISTS (SELECT FROM banned WHERE who = owner)",
    "may_see(owner)",
    " OR ".join(["owner IS NULL", *(f"owner + {at} < {at + 3}" for at in range(40))]),
]


@dataclass(frozen=True)
class Circumstances:
    guard: Literal["", "policy", "view"] = ""
    has_small_limits: bool = False

    def __str__(self) -> str:
        return "-".join(filter(None, [self.guard, "small" * self.has_small_limits])) or "usual"

    def entering(self) -> str:
        """Statements that undo all of a connection's settings, and then make these hold."""
        statements = [LEAVING]
        if self.has_small_limits:
            statements.append("SET ubtree.debug_small_limits = on;")
        if self.guard == "view":
            statements.append("SET search_path = barrier, public;")
        if self.guard:
            statements.append(f"SET ROLE {READER};")
        return "".join(statements)

    def guard_table(self, connection: Connection, rng: Random) -> str:
        """Hides rows of the table `t` from the reader. Returns the statements that did it."""
        if not self.guard:
            return ""
        condition = rng.choice(_GUARDS)
        if self.guard == "view":
            statements = [
                "CREATE VIEW barrier.t WITH (security_barrier)"
                f" AS SELECT * FROM public.t WHERE {condition}",
                f"GRANT SELECT ON barrier.t TO {READER}",
            ]
        else:
            statements = [
                f"GRANT SELECT ON t TO {READER}",
                "ALTER TABLE t ENABLE ROW LEVEL SECURITY",
                f"CREATE POLICY first ON t USING ({condition})",
            ]
            if rng.random() < 0.3:
                kind = rng.choice(["PERMISSIVE", "RESTRICTIVE"])
                statements.append(
                    f"CREATE POLICY second ON t AS {kind} USING ({rng.choice(_GUARDS)})"
                )
        connection.execute("; ".join(statements))
        if rng.random() < 0.5:
            with connection.transaction(force_rollback=True):
                connection.execute("UPDATE t SET owner = -1 WHERE id < 30")
        return "; ".join(statements)


LEAVING = "RESET ROLE; RESET ALL;"
USUAL = Circumstances()
SMALL_LIMITS = Circumstances(has_small_limits=True)
GUARDED = [
    Circumstances("policy"),
    Circumstances("policy", has_small_limits=True),
    Circumstances("view"),
    Circumstances("view", has_small_limits=True),
]
