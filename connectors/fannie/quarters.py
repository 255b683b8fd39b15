"""Finding Fannie Mae's files, of which there are one or two for each quarter of acquisition."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from connectors.fannie.layouts import NON_STANDARD_WIDTH, detect_layout
from connectors.mortgages.files import QUARTER_IN_NAME, FoundFiles, LoanFile, Quarter, loan_texts

_ROLE_IN_NAME = re.compile(r"acquisition|performance|\.\w+$")


def find_quarters(paths: Iterable[Path], on_file: Callable[[str], None] = lambda name: None) -> list[Quarter]:
    """Every quarter under `paths`, named as in 2017Q1 or non-standard-2007Q1, or else after its file."""
    found = FoundFiles()
    for path in paths:
        for text, head in loan_texts(path, "Fannie Mae", QUARTER_IN_NAME, (".csv", ".txt")):
            on_file(text.name)
            quarter, layout = QUARTER_IN_NAME.search(text.name.lower()), detect_layout(head, str(text))
            stem = "-".join(re.findall(r"[a-z0-9]+", _ROLE_IN_NAME.sub("", text.name.lower())))[:100] or "loans"
            name = f"{quarter['year']}Q{quarter['quarter']}" if quarter else stem
            name = "non-standard-" * (layout.width == NON_STANDARD_WIDTH) + name
            for role in ("origination", "performance") if layout.role == "combined" else (layout.role,):
                found.add(name, role, LoanFile(text, layout))
    return found.quarters()
