"""What a caller tells the reader: how a file is written, and what its columns hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from connectors.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """How a file is written. What is left as None is worked out from the file.

    >>> ReadOptions(decimal=",", date_order="dmy").decimal
    ','
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    date_numbers: str | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding cannot be '{self.encoding}': give a name such as utf-8, utf-16 or cp1252."
                ) from None
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise InputError(f"--separator cannot be {mark!r}: give one character, such as ';', or the word tab.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal cannot be {self.decimal!r}: give '.' or ','.")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order cannot be {self.date_order!r}: give dmy, mdy or ymd.")
        if self.date_numbers not in (None, "excel", "excel-1904", "sas", "stata", "unix"):
            raise InputError(
                f"--date-numbers cannot be {self.date_numbers!r}: give excel, excel-1904, sas, stata or unix."
            )


@dataclass(frozen=True)
class Timeline:
    """In a history, features are typed by the rows of its first `months` that come before `end`.

    A row's date is in the first of `columns` that it fills.
    """

    columns: Sequence[str]
    months: int
    end: date | None = None


@dataclass(frozen=True)
class Roles:
    """The columns whose type the caller knows. Each must be present, unless it is also in `optional`.

    >>> Roles(text=["loan_id"], dates=["originated", "defaulted"], optional=["defaulted"]).by_name()
    {'loan_id': 'text', 'originated': 'dates', 'defaulted': 'dates'}
    """

    text: Sequence[str] = ()
    categorical: Sequence[str] = ()
    dates: Sequence[str] = ()
    numbers: Sequence[str] = ()
    flags: Sequence[str] = ()
    ignore: Sequence[str] = ()
    optional: Sequence[str] = ()
    #: Features that are numbers. Unlike `numbers`, they may hold words such as NO HIT.
    numeric: Sequence[str] = ()
    timeline: Timeline | None = None
    #: Columns that are numbers if they are stored as numbers, and categories otherwise.
    codes: Sequence[str] = ()
    #: Of the `dates`: those in which a month or a quarter stands for its last day, and those that may be flags instead.
    periods: Sequence[str] = ()
    dates_or_flags: Sequence[str] = ()

    def by_name(self) -> dict[str, str]:
        """Each named column's role. A column that is both used and ignored is used."""
        roles: dict[str, str] = {}
        for role in ("text", "categorical", "dates", "numbers", "numeric", "flags", "codes"):
            for name in getattr(self, role):
                if roles.setdefault(name, role) != role:
                    raise InputError(
                        f"The column '{name}' is asked for both as {roles[name]} and as {role}. Give it one use."
                    )
        roles |= dict.fromkeys(self.dates_or_flags, "dates or flags") | dict.fromkeys(self.periods, "periods")
        return dict.fromkeys(self.ignore, "ignore") | roles
