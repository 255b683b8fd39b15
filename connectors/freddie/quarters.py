"""Pairing each origination file with its monthly performance file."""

import logging
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from connectors.errors import InputError
from connectors.freddie.layouts import detect_layout
from connectors.mortgages.archives import ID_MAPS
from connectors.mortgages.files import QUARTER_IN_NAME, FoundFiles, LoanFile, Quarter, first_rows, loan_texts

_FREDDIE_NAME = re.compile(r"historical_data|^(sample_)?(orig|perf|svcg)")
_OLD_QUARTER_IN_NAME = re.compile(r"q(?P<quarter>[1-4])[-_ ]?(?P<year>(19|20)\d\d)")
_YEAR_IN_NAME = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_PERIOD_IN_ID = re.compile(r"(?P<year>\d\d)Q(?P<quarter>[1-4])")
_SETS = ("excl", "harp", "sample")


def find_quarters(paths: Iterable[Path], on_file: Callable[[str], None] = lambda name: None) -> list[Quarter]:
    """Every quarter under `paths`, named as in 2007Q1, excl-2007Q1 (non-standard), sample-2007 or harp."""
    found = FoundFiles()
    for path in paths:
        if path.name.lower().startswith(ID_MAPS):
            logging.getLogger(__name__).info("Skipped %s: it holds id maps, not loans.", path)
            continue
        for text, head in loan_texts(path, "Freddie Mac", _FREDDIE_NAME, (".txt",)):
            on_file(text.name)
            file = LoanFile(text, detect_layout(head, str(text)))
            name = _quarter_name(text.name.lower(), first_rows(head)[0][file.layout.fields["loan_id"] - 1])
            found.add(name, file.layout.role, file)
    return found.quarters()


def refuse_overlap(names: Iterable[str]) -> None:
    """A sample's loans are in the full quarters too, and would count twice."""
    seen: dict[str, str] = {}
    for name in sorted(names):
        period = name.removeprefix("sample-")
        for covered in [period] if "Q" in period else [f"{period}Q{quarter}" for quarter in "1234"]:
            if seen.setdefault(covered, name) != name:
                raise InputError(f"{name} and {seen[covered]} hold the same loans. Ingest each into its own store.")


def _quarter_name(file_name: str, first_loan_id: str) -> str:
    kind = next((f"{kind}-" for kind in _SETS if kind in file_name), "")
    if named := QUARTER_IN_NAME.search(file_name) or _OLD_QUARTER_IN_NAME.search(file_name):
        return f"{kind}{named['year']}Q{named['quarter']}"
    if year := _YEAR_IN_NAME.search(file_name):
        return kind + year[0]
    if kind == "harp-":
        return "harp"
    (period,) = _PERIOD_IN_ID.finditer(first_loan_id[:6])
    return f"{kind}{'19' if period['year'] >= '90' else '20'}{period['year']}Q{period['quarter']}"
