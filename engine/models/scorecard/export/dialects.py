"""What differs between databases: names, literals, casts, and how to compare text exactly."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass

#: A number in text. It has no backslash, so every database reads it alike.
NUMBER_PATTERN = "^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)? *$"
_CONTROL = "\0-\x1f\x7f"


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _between(opening: str, closing: str) -> Callable[[str], str]:
    return lambda name: opening + name.replace(closing, 2 * closing) + closing


_double_quoted = _between('"', '"')


def _upper_if_plain(name: str) -> str:
    """Oracle and Snowflake store a name that was created without quotes in upper case."""
    return _double_quoted(name.upper() if re.fullmatch("[a-z][a-z0-9_]*", name) else name)


def _escaped(text: str, quote: str = "'") -> str:
    """With backslashes. A dollar could begin a variable, which Spark fills in before it parses."""
    text = re.sub(rf"[\\{quote}]", r"\\\g<0>", text)
    return quote + re.sub(rf"[{_CONTROL}]|\$(?=\{{)", lambda found: rf"\u{ord(found[0]):04x}", text) + quote


def _postgresql_text(text: str) -> str:
    """An E literal means the same whatever standard_conforming_strings is."""
    if not re.search(rf"[\\{_CONTROL}]", text):
        return _quoted(text)
    return "E" + _quoted(re.sub(rf"[\\{_CONTROL}]", lambda found: rf"\u{ord(found[0]):04x}", text))


def _mysql_text(text: str) -> str:
    """Bytes mean the same whatever the SQL mode and the connection's character set are."""
    return _quoted(text) if re.fullmatch(r"[ -\[\]-~]+", text) else f"X'{text.encode().hex().upper()}'"


def _sql_server_text(text: str) -> str:
    """SQL Server drops a backslash before a line break, and sqlcmd fills in $(name)."""
    pieces = re.split(rf"([{_CONTROL}]|\$(?=\())", text)
    return " + ".join(
        f"NCHAR({ord(piece)})" if number % 2 else "N" + _quoted(piece) for number, piece in enumerate(pieces) if piece
    )


def _oracle_text(text: str) -> str:
    """UNISTR keeps what the database's character set lacks, and SQL*Plus asks for a value at an ampersand."""
    awkward = r"[^ -%'-\[\]-~]"
    if not re.search(awkward, text):
        return "N" + _quoted(text)
    units = re.sub(awkward, lambda found: "\\" + found[0].encode("utf-16-be").hex("\\", 2).upper(), text)
    return f"UNISTR({_quoted(units)})"


@dataclass(frozen=True)
class Dialect:
    """In the forms, {column} is a column of any type, and {text} is that column as text."""

    title: str
    name: Callable[[str], str] = _double_quoted
    literal: Callable[[str], str] = _quoted
    as_text: str = "CAST({column} AS VARCHAR)"
    as_number: str = "CAST({column} AS DOUBLE PRECISION)"
    #: Null where the column holds a word.
    as_number_or_null: str = "TRY_CAST({text} AS DOUBLE)"
    #: Text in a form that equals a `literal` only if every character does, case and trailing spaces included.
    exact: str = "{text}"
    #: What `exact` appends to the text, and must be appended to the literal too.
    exact_ending: str = ""
    #: A `literal` as a result.
    as_result: str = "{text}"
    trimmed: str = "TRIM({text})"
    logarithm: str = "LN"
    table_alias: str = " AS "
    #: The greatest literal, beyond which lie the infinities and NaN; None if the database has neither.
    largest: float | None = sys.float_info.max
    has_empty_text: bool = True
    longest_list: int = 10**9
    #: In bytes; and a pattern for names that the database cannot hold.
    longest_name: int = 10**9
    impossible_name: str = "\0"


_DIGITS = "0123456789"
_MYSQL_NUMBER = f"CASE WHEN {{text}} REGEXP '{NUMBER_PATTERN}' THEN {{column}} + 0e0 END"

DIALECTS = {
    "standard": Dialect(
        "standard SQL",
        # SQLite has neither TRY_CAST nor patterns: a number starts as one, ends in a digit, and may have an exponent.
        as_number_or_null=(
            f"CASE WHEN LTRIM(TRIM({{text}}), '+-.{_DIGITS}') <> TRIM({{text}})"
            f" AND RTRIM(TRIM({{text}}), '{_DIGITS}') <> TRIM({{text}})"
            f" AND LOWER(RTRIM(LTRIM(LTRIM(TRIM({{text}}), '+-'), '.{_DIGITS}'), '{_DIGITS}')) IN ('', 'e', 'e+', 'e-')"
            " THEN CAST({column} AS DOUBLE PRECISION) END"
        ),
    ),
    "postgresql": Dialect(
        "PostgreSQL",
        literal=_postgresql_text,
        as_text="CAST({column} AS TEXT)",
        as_number_or_null=(
            f"CASE WHEN {{text}} COLLATE \"C\" ~ '{NUMBER_PATTERN}' THEN CAST({{text}} AS DOUBLE PRECISION) END"
        ),
        exact='{text} COLLATE "C"',
        longest_name=63,
    ),
    "mysql": Dialect(
        "MySQL",
        name=_between("`", "`"),
        literal=_mysql_text,
        as_text="CONVERT({column} USING utf8mb4)",
        # MySQL's own cast would take a word for 0.
        as_number=_MYSQL_NUMBER,
        as_number_or_null=_MYSQL_NUMBER,
        exact="CAST({text} AS BINARY)",
        as_result="CONVERT({text} USING utf8mb4)",
        largest=None,
        longest_name=64,
        impossible_name="[\0\U00010000-\U0010ffff]| $",
    ),
    "sqlserver": Dialect(
        "SQL Server",
        name=_between("[", "]"),
        literal=_sql_server_text,
        as_text="CAST({column} AS NVARCHAR(MAX))",
        as_number="CAST({column} AS FLOAT)",
        as_number_or_null="CASE WHEN {text} <> N'' THEN TRY_CAST({column} AS FLOAT) END",
        # Under every collation trailing spaces are ignored, unless something follows them.
        exact="({text} + N'|') COLLATE Latin1_General_100_BIN2",
        exact_ending="|",
        trimmed="LTRIM(RTRIM({text}))",
        logarithm="LOG",
        largest=None,
        longest_name=128,
    ),
    "oracle": Dialect(
        "Oracle",
        name=_upper_if_plain,
        literal=_oracle_text,
        as_text="TO_NCHAR({column})",
        as_number="CAST({column} AS BINARY_DOUBLE)",
        as_number_or_null="CAST({column} AS BINARY_DOUBLE DEFAULT NULL ON CONVERSION ERROR)",
        table_alias=" ",
        largest=9.9e125,
        has_empty_text=False,
        longest_list=1_000,
        longest_name=128,
        impossible_name='[\0"]',
    ),
    "snowflake": Dialect(
        "Snowflake",
        name=_upper_if_plain,
        literal=_escaped,
        as_number="CAST({column} AS DOUBLE)",
        as_number_or_null="TRY_TO_DOUBLE(TRIM({text}))",
        exact="COLLATE({text}, 'utf8')",
        longest_list=16_000,
        longest_name=255,
    ),
    "bigquery": Dialect(
        "BigQuery",
        name=lambda name: _escaped(name, "`"),
        literal=_escaped,
        as_text="CAST({column} AS STRING)",
        as_number="CAST({column} AS FLOAT64)",
        as_number_or_null="SAFE_CAST({text} AS FLOAT64)",
        exact="COLLATE({text}, '')",
        longest_name=300,
    ),
    "spark": Dialect(
        "Spark",
        name=_between("`", "`"),
        literal=_escaped,
        as_text="CAST({column} AS STRING)",
        as_number="CAST({column} AS DOUBLE)",
        impossible_name=r"\0|\$\{",
    ),
}
