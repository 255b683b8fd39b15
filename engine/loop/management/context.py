"""What is known as a tick opens, for the decisions taken then."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from engine.core.protocols import Model
from engine.loop.book.vintages import Vintages
from engine.loop.management import recent
from engine.loop.management.calibration import calibrated
from engine.loop.management.pool import Evidence
from engine.models.ensembles.blend import Blend
from engine.models.scorecard.table import PointsTable
from engine.models.version import Version


class TickContext:
    """A tick's opening. Its samples are drawn only if a decision needs them, and then once."""

    def __init__(self, vintages: Vintages, young_loans: bool, champion: Version | None) -> None:
        self.vintages, self.day, self._champion = vintages, vintages.day, champion
        self.learnable_before = vintages.day if young_loans else vintages.mature_before

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(
            recent.for_weights(self.vintages, self.learnable_before), self._champion.model if self._champion else None
        )

    def calibrated(self, model: PointsTable | Blend) -> tuple[Model, dict[str, Any]]:
        return calibrated(self.vintages, model, recent.for_calibration(self.vintages, self.learnable_before))
