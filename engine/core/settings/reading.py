"""The settings that say how a user's table is written."""

from __future__ import annotations

import logging
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from connectors.errors import InputError
from connectors.tables import ReadOptions
from engine.core.settings.base import Folded, Settings

_MARKS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " ", "point": ".", "dot": "."}


def _mark(value: Any) -> Any:
    return _MARKS.get(value.lower(), value) if isinstance(value, str) else value


class ReadingSettings(Settings):
    """Each is needed only where the file itself leaves a doubt."""

    encoding: str | None = Field(None, title="NAME", description="A text file's encoding, such as cp1250.")
    separator: Annotated[str | None, BeforeValidator(_mark)] = Field(
        None, title="CHARACTER", description="What separates a text file's fields, such as ';' or tab."
    )
    decimal: Annotated[Literal[".", ","] | None, BeforeValidator(_mark)] = Field(
        None, description="The decimal mark, where 1.234 could be read two ways."
    )
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Folded] = Field(
        None, description="The order of day, month and year, where 03/04/2007 could be read two ways."
    )
    date_numbers: Annotated[Literal["excel", "excel-1904", "sas", "stata", "unix"] | None, Folded] = Field(
        None, description="Whose count of days or seconds it is, where a date is a number such as 17253."
    )
    sheet: str | None = Field(
        None, title="NAME", coerce_numbers_to_str=True, description="A workbook's sheet, by name or number."
    )

    table: str | None = Field(None, title="NAME", description="A database's table or view, or SCHEMA.TABLE.")
    query: str | None = Field(None, title="SQL", description="In place of --table, a SELECT that gives the rows.")

    def located(self, source: Any) -> Any:
        """The bucket or database at an address, which is then fetched only once; any other table as it is."""
        from connectors.tables.protocol import Database, located

        source = located(source, self.query, self.table)
        if (self.query or self.table) and not isinstance(source, Database):
            given = "--query" if self.query else "--table"
            if source is None:
                raise InputError(f"{given} needs a database's address as the source: postgresql://HOST/DATABASE.")
            logging.getLogger(__name__).warning("%s is not used for a source that is no database.", given)
        return source

    def read_options(self) -> ReadOptions:
        return ReadOptions(self.encoding, self.separator, self.decimal, self.date_order, self.sheet, self.date_numbers)
