"""Finding Fannie Mae's files, of which there are one or two for each quarter of acquisition."""

import logging
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from connectors.errors import InputError
from connectors.fannie.layouts import NON_STANDARD_WIDTH, detect_layout
from connectors.mortgages.archives import find_text_files
from connectors.mortgages.files import QUARTER_IN_NAME, FoundFiles, LoanFile, Quarter

_ROLE_IN_NAME = re.compile(r"acquisition|performance|\.\w+$")


def find_quarters(paths: Iterable[Path], on_file: Callable[[str], None] = lambda name: None) -> list[Quarter]:
    """Every quarter under `paths`, named as in 2017Q1 or non-standard-2007Q1, or else after its file."""
    found = FoundFiles()
    for path in paths:
        holds_loans = False
        for text, head in find_text_files(path, (".csv", ".txt")):
            on_file(text.name)
            quarter, asked_for = QUARTER_IN_NAME.search(text.name.lower()), text.path == path and not text.inside
            if not (asked_for or quarter or head.partition(b"\n")[0].count(b"|") > 9):
                logging.getLogger(__name__).info("Skipped %s: it holds no loans.", text)
                continue
            holds_loans, layout = True, detect_layout(head, str(text))
            stem = "-".join(re.findall(r"[a-z0-9]+", _ROLE_IN_NAME.sub("", text.name.lower())))[:100] or "loans"
            name = f"{quarter['year']}Q{quarter['quarter']}" if quarter else stem
            name = "non-standard-" * (layout.width == NON_STANDARD_WIDTH) + name
            for role in ("origination", "performance") if layout.role == "combined" else (layout.role,):
                found.add(name, role, LoanFile(text, layout))
        if not holds_loans:
            raise InputError(f"{path} holds no Fannie Mae loan files. Give the zips or text files that you downloaded.")
    return found.quarters()
