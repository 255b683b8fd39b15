"""One transaction on a database, and the SQL that differs between databases."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from connectors.errors import InputError, missing_extra
from connectors.passwords import without_passwords
from connectors.tables.databases.address import Address

_Result = TypeVar("_Result")
_PART = r'"(?:[^"]|"")+"|[^."][^.]*'
# Around the server's own words: the driver's preamble, and the query again.
_DRIVERS_WORDS = re.compile(
    r"^.*?ERROR: +|^[A-Z_]+: |\[(?:libpq|SQLite)\] |(?:Query was:|\nquery:|LINE \d+:|DETAIL:|SQLSTATE:).*", re.DOTALL
)


def in_transaction(address: Address, work: Callable[[Any], _Result], *, writes: bool, failure: str) -> _Result:
    """What `work` makes of a cursor, once any writes are committed. In `failure`, {name} and {cause} are filled in."""
    try:
        driver = import_module(f"adbc_driver_{address.kind}.dbapi")
    except ImportError:
        raise missing_extra("A database", "databases") from None
    target, connection = address.target, None
    if address.kind == "sqlite":
        target = f"{Path(target).absolute().as_uri()}?mode={'rwc' if writes else 'ro'}"
    try:
        connection = driver.connect(target)
        with connection.cursor() as cursor:
            result = work(cursor)
            # This fails if the connection or the transaction broke, whatever the driver made of that.
            cursor.execute("SELECT 1")
            cursor.fetchall()
        (connection.commit if writes else connection.rollback)()
        return result
    except (driver.Error, OSError, import_module("pyarrow").ArrowException) as error:
        cause = _cause(str(error), address)
    finally:
        if connection:
            with suppress(driver.Error):
                connection.close()
    if connection is None:
        login = ", and the password, which PGPASSWORD may hold" if address.kind == "postgresql" else ""
        failure = f"Cannot connect to {{name}}: {{cause}}. Check the address{login}."
    # Raised here, so that no traceback leads back to the driver's own words.
    raise InputError(failure.format(name=address.name, cause=cause))


def _cause(said: str, address: Address) -> str:
    for secret in address.secrets:
        said = said.replace(secret, "***")
    return " ".join(_DRIVERS_WORDS.sub("", without_passwords(said)).split())[:400].rstrip(". ")


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def find_table(cursor: Any, address: Address, name: str) -> tuple[str, bool]:
    """A user's TABLE or SCHEMA.TABLE as SQL, and whether it exists: as it is spelt, or else in lower case."""
    if not (match := re.fullmatch(rf"(?:({_PART})\.)?({_PART})", name.strip())) or "\0" in name:
        raise InputError(f"{name!r} is not a table's name. Give TABLE or SCHEMA.TABLE.")
    parts = [part[1:-1].replace('""', '"') if part[0] == '"' else part for part in match.groups() if part]
    exact = ".".join(map(quoted, parts))
    if address.kind == "sqlite":
        cursor.execute("SELECT count(*) FROM pragma_table_info(?)", (parts[-1],))
        return exact, bool(cursor.fetchall()[0][0])
    for spelt in (exact, exact.lower()):
        cursor.execute("SELECT to_regclass($1) IS NOT NULL", (spelt,))
        if cursor.fetchall()[0][0]:
            return spelt, True
    return exact, False


def postgresql_types(cursor: Any, query: str) -> list[tuple[str, str]]:
    """The name and type of each column of a query, which is not run. A domain counts as its base type."""
    cursor.execute(f"SELECT * FROM (\n{query}\n) AS q LIMIT 0")
    names = cursor.fetch_arrow_table().column_names
    places = [f"c{place}" for place in range(len(names))]
    asked = ", ".join(f"pg_typeof(coalesce({place}, NULL))::text AS {place}" for place in places)
    empty = f"(SELECT * FROM (\n{query}\n) AS q LIMIT 0) AS q ({', '.join(places)})"
    cursor.execute(f"SELECT {asked} FROM (SELECT 1) AS one LEFT JOIN {empty} ON true")
    return list(zip(names, cursor.fetchall()[0], strict=True))
