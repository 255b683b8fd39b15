"""What a store remembers of each ingested quarter, in `_quarters/NAME.json`."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from connectors.errors import InputError
from connectors.files import read_document, write_document
from connectors.mortgages.archives import TextFile
from connectors.mortgages.files import LoanFile, Quarter
from connectors.mortgages.performance import Rules

_FOLDER = "_quarters"
_FORMAT, _VERSION = "ingested-quarter", 1


@dataclass(frozen=True)
class Fingerprint:
    """A file's text, the same whether it was zipped or loose. `times` only saves reading an untouched loose file."""

    file: str
    layout: str
    size: int
    checksum: int
    times: tuple[int, int] | None

    def matches(self, text: TextFile) -> bool:
        untouched = text.times is not None and text.times == self.times
        return text.size == self.size and (untouched or text.checksum() == self.checksum)


@dataclass(frozen=True)
class ManifestEntry:
    """`files` gives each Parquet file's size. `open_loans` were still paying on `last_day`, when the reports end."""

    name: str
    rules: Rules
    origination: Fingerprint
    performance: Fingerprint
    files: dict[str, int]
    loans: int
    defaults: int
    open_loans: int
    monthly_rows: int
    last_day: date
    stops_early: bool = False

    def came_from(self, quarter: Quarter) -> bool:
        return self.origination.matches(quarter.origination.text) and self.performance.matches(quarter.performance.text)

    def is_whole(self, store: Path) -> bool:
        return all((store / file).is_file() and (store / file).stat().st_size == n for file, n in self.files.items())


def fingerprint(file: LoanFile, checksum: int) -> Fingerprint:
    return Fingerprint(file.text.name, str(file.layout), file.text.size, checksum, file.text.times)


def read_manifest(store: Path) -> dict[str, ManifestEntry | None]:
    """Each quarter's entry; None where it is void or damaged."""
    manifest: dict[str, ManifestEntry | None] = {}
    adapter = TypeAdapter(ManifestEntry)
    for path in (store / _FOLDER).glob("[!.]*.json"):
        try:
            manifest[path.stem] = adapter.validate_python(read_document(path, _FORMAT, _VERSION).get("receipt"))
        except (ValidationError, InputError):
            manifest[path.stem] = None
    return manifest


def void_entry(store: Path, name: str) -> None:
    """Note that a quarter's files are about to change."""
    write_document(store / _FOLDER / f"{name}.json", _FORMAT, _VERSION, {"receipt": None})


def write_entry(store: Path, entry: ManifestEntry) -> ManifestEntry:
    write_document(store / _FOLDER / f"{entry.name}.json", _FORMAT, _VERSION, {"receipt": entry})
    return entry
