"""What `engine impact` finds."""

from dataclasses import dataclass, field, fields
from typing import Any

import polars as pl


@dataclass(frozen=True, eq=False, repr=False)
class Impact:
    """Each table is a polars frame, which is empty if the run lacks what it needs. `period` is "all" or a year.

    `about` holds the cut-off, the two models that are compared, and how the loss was counted.
    """

    about: dict[str, Any]
    #: Acceptance, default rates and losses.
    summary: pl.DataFrame = field(default_factory=pl.DataFrame)
    #: Acceptance, the default rate and the loss at each cut-off.
    curve: pl.DataFrame = field(default_factory=pl.DataFrame)
    #: By protected group: acceptance, the impact ratio, calibration and ranking.
    groups: pl.DataFrame = field(default_factory=pl.DataFrame)
    #: The points that each feature gives a group, less those that it gives the best-treated one.
    gaps: pl.DataFrame = field(default_factory=pl.DataFrame)
    #: How well each feature tells a protected group from the others.
    proxies: pl.DataFrame = field(default_factory=pl.DataFrame)
    #: Each grade's back-test.
    grades: pl.DataFrame = field(default_factory=pl.DataFrame)
    #: Between the two models: the moves between grades, and who is newly accepted or declined.
    migration: pl.DataFrame = field(default_factory=pl.DataFrame)
    swaps: pl.DataFrame = field(default_factory=pl.DataFrame)
    #: What each new model did, or would have done, to the latest applicants of its day.
    changes: pl.DataFrame = field(default_factory=pl.DataFrame)

    def to_dict(self) -> dict[str, Any]:
        """All of it, as JSON data."""
        tables = {part.name: getattr(self, part.name).to_dicts() for part in fields(self) if part.name != "about"}
        return {"format": "vintage-engine impact", "version": 1, "about": self.about, **tables}

    def __repr__(self) -> str:
        return f"Impact({self.about['loans']:,} loans)"
