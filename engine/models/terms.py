"""The cut-off and the master scale that go with a model. They are stored in its card, and so go wherever it does."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from engine.core.grades import MasterScale
from engine.core.protocols import Floats
from engine.core.settings.decisions import TermsSettings
from engine.models.version import Version

#: The key in a model's card.
TERMS = "terms"


@dataclass(frozen=True)
class Terms:
    """What turns a PD into a decision and a grade.

    >>> Terms(0.05, MasterScale.parse("A=1%,B")).of_one(0.05)
    {'accepted': True, 'grade': 'B'}
    """

    cut_off: float | None = None
    scale: MasterScale | None = None

    @classmethod
    def given(cls, settings: TermsSettings) -> Terms:
        return cls(settings.cut_off, MasterScale.parse(settings.grades) if settings.grades else None)

    @classmethod
    def of(cls, version: Version | None) -> Terms:
        stored = version.card.get(TERMS, {}) if version else {}
        cut_off, scale = stored.get("cut_off"), stored.get("grades")
        if cut_off is not None and not 0 <= cut_off <= 1:
            raise ValueError(f"its cut-off, {cut_off}, is not a PD")
        return cls(cut_off, scale and MasterScale(tuple(scale["names"]), tuple(scale["bounds"])))

    def to_dict(self) -> dict[str, Any]:
        stored = {"cut_off": self.cut_off, "grades": self.scale and asdict(self.scale)}
        return {key: value for key, value in stored.items() if value is not None}

    def over(self, version: Version) -> Version:
        """The version with these terms in the place of its own."""
        if not (own := self.to_dict()):
            return version
        return replace(version, card=version.card | {TERMS: Terms.of(version).to_dict() | own})

    def places(self, pd: Floats) -> Any:
        """Each PD's place on the scale, from 0 for the best grade."""
        assert self.scale
        return np.searchsorted(self.scale.bounds, pd)

    def columns(self, pd: Floats) -> list[pl.Series]:
        """`accepted` if there is a cut-off, and `grade` if there is a scale. Both are null where the PD is NaN."""
        columns = []
        if self.cut_off is not None:
            columns.append(pl.Series("accepted", pd <= self.cut_off))
        if self.scale:
            columns.append(pl.Series("grade", self.scale.names).gather(self.places(pd)))
        if columns and (unscored := np.isnan(pd)).any():
            return [column.set(pl.Series(unscored), None) for column in columns]
        return columns

    def of_one(self, pd: float) -> dict[str, Any]:
        found: dict[str, Any] = {} if self.cut_off is None else {"accepted": pd <= self.cut_off}
        if self.scale:
            found["grade"] = self.scale.names[bisect_left(self.scale.bounds, pd)]
        return found
