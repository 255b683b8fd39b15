"""An agency's files, and the layouts that they have. Fields are numbered from 1, as in the agencies' guides."""

import codecs
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
import polars as pl

from connectors.errors import InputError
from connectors.mortgages.archives import TextFile, find_text_files
from connectors.mortgages.lines import Lines

PADDING = b" \t\r\x1a"
QUARTER_IN_NAME = re.compile(r"(?<!\d)(?P<year>(19|20)\d\d)[-_ ]?q(?P<quarter>[1-4])")
_LINES_TO_JUDGE = 200


class Layout(Protocol):
    @property
    def role(self) -> str: ...

    @property
    def width(self) -> int: ...

    @property
    def fields(self) -> dict[str, int]: ...

    @property
    def has_header(self) -> bool: ...

    def uneventful(self, lines: Lines, wanted: np.ndarray, names: list[str]) -> np.ndarray:
        """Of the `wanted` lines, those that no loan's features or outcomes need, when these fields are read."""


@dataclass(frozen=True)
class LoanFile:
    text: TextFile
    layout: Layout


@dataclass(frozen=True)
class Quarter:
    """The files of one quarter's loans. Where one file holds everything, it stands in both places."""

    name: str
    origination: LoanFile
    performance: LoanFile

    @property
    def size(self) -> int:
        return sum(text.size for text in {self.origination.text, self.performance.text})


def numbered(names: str, first: int = 1) -> dict[str, int]:
    """Field numbers by name. A dash stands for a field that is never read."""
    return {name: number for number, name in enumerate(names.split(), first) if name != "-"}


def first_rows(head: bytes) -> list[list[str]]:
    """The fields of the first whole lines."""
    lines = head.removeprefix(codecs.BOM_UTF8).split(b"\n")
    lines = [line for line in lines if line.strip(PADDING)]
    # The last line may be cut, by the end of the head or of the file.
    judged = (lines[:-1] or lines)[:_LINES_TO_JUDGE]
    return [[field.strip(PADDING).decode("latin-1") for field in line.split(b"|")] for line in judged]


def why_unreadable(head: bytes, first: list[str]) -> str | None:
    """What shows that a file was saved again in a form that no layout has. `first` is its first row."""
    if b"\0" in head:
        return "it is not plain text, or was saved again as UTF-16"
    if len(first) == 1:
        return "its first line has no '|' between fields"
    if b"\r" in head.partition(b"\n")[0].strip(PADDING):
        return "its lines end in a carriage return alone"
    if sum(field.startswith('"') for field in first) > 2:
        return "its fields stand in quotation marks"
    return None


def scan_fields(text: bytes, layout: Layout) -> pl.LazyFrame:
    """Whole lines as text, with a column for each field."""
    names = {number: name for name, number in layout.fields.items()}
    schema = {names.get(number, str(number)): pl.String for number in range(1, layout.width + 1)}
    return pl.scan_csv(text, separator="|", has_header=False, quote_char=None, schema=schema, encoding="utf8-lossy")


def loan_texts(
    path: Path, agency: str, usual_name: re.Pattern[str], endings: tuple[str, ...]
) -> Iterator[tuple[TextFile, bytes]]:
    """The files under `path` that are named or look like an agency's, with their first bytes."""
    found = False
    for text, head in find_text_files(path, endings):
        asked_for = text.path == path and not text.inside
        if asked_for or usual_name.search(text.name.lower()) or head.partition(b"\n")[0].count(b"|") > 9:
            found = True
            yield text, head
        else:
            logging.getLogger(__name__).info("Skipped %s: it holds no loans.", text)
    if not found:
        raise InputError(f"{path} holds no {agency} loan files. Give the zips or text files that you downloaded.")


class FoundFiles:
    """Files by quarter and role. A file with no partner, or two that disagree, is refused."""

    def __init__(self) -> None:
        self._found: dict[str, dict[str, LoanFile]] = {}

    def add(self, name: str, role: str, file: LoanFile) -> None:
        text, other = file.text, self._found.setdefault(name, {}).setdefault(role, file).text
        if other != text and (other.size != text.size or other.checksum() != text.checksum()):
            raise InputError(
                f"{other} and {text} are both the {role} file of {name}, and they differ. "
                "Give the files of one release."
            )

    def quarters(self) -> list[Quarter]:
        for name, files in sorted(self._found.items()):
            if missing := {"origination", "performance"} - files.keys():
                (role,), (alone,) = missing, files.values()
                raise InputError(f"{alone.text} has no partner: the {role} file of {name} is missing. Give it too.")
        return [Quarter(name, own["origination"], own["performance"]) for name, own in sorted(self._found.items())]
