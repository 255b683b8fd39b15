"""Column names, whatever their case and spacing."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from connectors.errors import InputError, suggestion

_INVISIBLE = re.compile("[\ufeff\u200b]")
_SPACING = re.compile(r"[_\-.]")
_MOST_LISTED = 30


def column_key(name: str) -> str:
    """A name trimmed and in lower case, with `_` for each run of spaces.

    >>> column_key("  Loan  Amount ")
    'loan_amount'
    """
    return "_".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", name)).lower().split())


def match_columns(columns: Iterable[str], wanted: Iterable[str]) -> dict[str, str]:
    """The column that each wanted name means, ignoring case and spacing. Names with no match are left out.

    >>> match_columns(["Loan ID", "FICO"], ["loan_id", "fico", "ltv"])
    {'loan_id': 'Loan ID', 'fico': 'FICO'}
    """
    columns, wanted = list(columns), list(wanted)
    present = set(columns)
    found = {name: name for name in wanted if name in present}
    for spell in (column_key, _unspaced):
        if len(found) == len(wanted):
            break
        spelt: dict[str, list[str]] = {}
        for column in columns:
            spelt.setdefault(spell(column), []).append(column)
        for name in wanted:
            if name not in found and (matches := spelt.get(spell(name))):
                if len(matches) > 1:
                    raise InputError(f"'{name}' could mean the column '{matches[0]}' or '{matches[1]}'. Rename one.")
                found[name] = matches[0]
    return {name: found[name] for name in wanted if name in found}


def find_columns(columns: Sequence[str], wanted: Sequence[str], source: str) -> list[str]:
    """The column that each wanted name means. A name with no match is refused."""
    found = match_columns(columns, wanted)
    for name in wanted:
        if name not in found:
            raise missing_column(name, columns, source)
    return list(found.values())


def missing_column(name: str, columns: Sequence[str], source: str) -> InputError:
    listed = ", ".join(column[:60] for column in columns[:_MOST_LISTED]) + (", ..." * (len(columns) > _MOST_LISTED))
    return InputError(f"{source} has no column '{name}'.{suggestion(name, columns)} Its columns are: {listed}.")


def check_names(names: Iterable[str], source: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(f"{source} has two columns named '{name}'. Rename or remove one.")
        if is_pattern(name):
            raise InputError(f"{source} has a column named '{name}', which polars takes for a pattern. Rename it.")
        seen.add(name)


def is_pattern(name: str) -> bool:
    """Whether polars would take this name for a choice of columns."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def nested_name(parent: str, child: str) -> str:
    """The column for a member of an object. The members of `features` keep their own names."""
    return child if not parent or column_key(parent) == "features" else f"{parent}_{child}"


def _unspaced(name: str) -> str:
    return _SPACING.sub("", column_key(name))
