"""At each tick's close, every detector in turn."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.core.dates import MONTH, ordinal
from engine.core.protocols import Floats
from engine.core.settings.run import LoopSettings
from engine.loop.book.ledger import Ledger
from engine.loop.book.sampling import sample_rows
from engine.loop.book.vintages import Vintages
from engine.loop.detectors.alarms import Finding, allowance
from engine.loop.detectors.online import online_detectors
from engine.loop.detectors.outcomes import OutcomeWatch
from engine.loop.detectors.population import REFERENCE_MONTHS, Key, Population
from engine.loop.journal import rounded
from engine.models.scorecard.scaling import Scaling
from engine.models.scoring.columns import scores_of
from engine.models.version import Version

_SHIFT_TESTS = ("ks", "mmd", "autoencoder")
# Defaults are few and loans are many, so the tests on defaults need most of the allowance.
_OUTCOMES_SHARE = 0.8
# Enough to measure a PSI of 0.1 to within a sixth of itself; more loans only cost time.
_REFERENCE_LOANS, _TICK_LOANS = 8_000, 2_000


class Monitor:
    """The false-alarm rate is split between ticks, then between outcomes and the population, and the
    population's share among its signals. So it bounds the whole run, however many features and loans there are.
    """

    def __init__(self, settings: LoopSettings, ledger: Ledger, young_loans: bool = False) -> None:
        self._settings, self._ledger, self._detectors = settings, ledger, settings.detectors
        self._shift_tests = [name for name in _SHIFT_TESTS if name in self._detectors]
        self._histograms = bool(online_detectors(self._detectors, settings.seed)) or "psi" in self._detectors
        self._began: int | None = None
        self._shifted: int | None = None
        self._population = Population(self._detectors, settings.seed)
        self._score_model = ""
        #: The features whose shifts raise no alarm.
        self.unwatched: Collection[str] = ()
        self._young_loans = young_loans
        self._outcomes = OutcomeWatch(self._detectors, settings.seed, young_loans)

    def close_tick(self, vintages: Vintages, opened_on: date, rows: slice, champion: Version) -> list[Finding]:
        """`rows` arrived in the tick that has just closed, and were scored by `champion`."""
        if all(each == "none" for each in self._detectors):
            return []
        opened, now = ordinal(opened_on), vintages.now
        self._began = opened if self._began is None else self._began
        level = allowance(self._settings.false_alarm_rate, (opened - self._began) / MONTH, (now - self._began) / MONTH)
        self._outcomes.enter(self._ledger, rows, opened, now, champion.card["effective_defaults"])
        bins = {key: signal.bins for key, signal in self._population.signals.items() if key is not None}
        findings = self._outcomes.findings(vintages, opened, _OUTCOMES_SHARE * level, bins)
        kinds_of_test = self._histograms + len(self._shift_tests)
        if kinds_of_test and rows.stop > rows.start:
            level *= (1 - _OUTCOMES_SHARE) / kinds_of_test
            current = self._rows(opened, now, _TICK_LOANS)
            if self._histograms:
                findings += self._moves(current, opened, now, level, champion)
            if self._shift_tests:
                findings += self._shifts(current, opened, now, level)
        return findings

    def _rows(self, first: int, end: int, most: int) -> NDArray[np.integer]:
        rows = sample_rows(self._ledger, first, end, most)
        # A histogram is the same in any order; the shift tests' random splits are not.
        return self._ledger.canonical(rows) if self._shift_tests else rows

    def _moves(
        self, rows: NDArray[np.integer], opened: int, now: int, level: float, champion: Version
    ) -> list[Finding]:
        """What has been reported is the new normal: the tick that raised an alarm begins a new reference."""
        self._set_references(opened, champion)
        features, weight = self._ledger.features[rows], self._ledger["weight"].take(rows)
        values: dict[Key, NDArray[Any]] = {name: features.array(name) for name in self._watched}
        values[None] = Scaling().score(self._ledger["pd"].take(rows))
        findings = self._population.update(values, weight, now, level / len(values))
        for key in findings:
            self._population.watch(key, values[key], weight, opened)
        return list(findings.values())

    @property
    def _watched(self) -> list[str]:
        return sorted(self._ledger.features.kinds.keys() - set(self.unwatched))

    def _loans(self, rows: NDArray[np.integer]) -> tuple[pl.DataFrame, Floats]:
        return self._ledger.features.take(rows).drop(self.unwatched, strict=False), self._ledger["weight"].take(rows)

    def _set_references(self, opened: int, champion: Version) -> None:
        """New signals are measured against the past year. So is the score of a new model, as it would have been."""
        year_ago, population = opened - REFERENCE_MONTHS * MONTH, self._population
        if new := [name for name in self._watched if name not in population.signals]:
            rows = self._rows(year_ago, opened, _REFERENCE_LOANS)
            features, weight = self._ledger.features[rows], self._ledger["weight"].take(rows)
            for name in new:
                population.watch(name, features.array(name), weight, year_ago)
        if champion.name != self._score_model:
            since = max(year_ago, population.signals[None].since if None in population.signals else year_ago)
            rows = self._rows(since, opened, _TICK_LOANS)
            score = Scaling().score(scores_of(champion.model, self._ledger.features[rows])[0])
            population.watch(None, score, self._ledger["weight"].take(rows), since)
            self._score_model = champion.name

    def _shifts(self, rows: NDArray[np.integer], opened: int, now: int, level: float) -> list[Finding]:
        """The tick's loans against those of the past year, or of the time since these tests last raised an alarm."""
        from engine.loop.detectors.two_sample import detect

        year_ago = opened - REFERENCE_MONTHS * MONTH
        reference, weight = self._loans(self._rows(max(year_ago, self._shifted or year_ago), opened, _TICK_LOANS))
        current, current_weight = self._loans(rows)
        findings = [
            Finding(
                name,
                shift.signal,
                f"{shift.signal} has shifted: {shift.detail}",
                {"effect": rounded(shift.effect), "p_value": rounded(shift.p_value)},
            )
            for name in self._shift_tests
            for shift in detect(name, reference, current, weight, current_weight, self._settings.seed)
            if shift.material and shift.p_value <= level
        ]
        self._shifted = opened if findings else self._shifted
        return findings

    def state(self) -> dict[str, Any]:
        signals = self._population.state()
        return {
            "began": self._began,
            "shifted": self._shifted,
            "features": [own for key, own in signals.items() if key is not None],
            "score": signals.get(None),
            "score_model": self._score_model,
            "outcomes": self._outcomes.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        detectors, seed = self._detectors, self._settings.seed
        self._began, self._shifted, self._score_model = state["began"], state["shifted"], state["score_model"]
        signals: dict[Key, dict[str, Any]] = {each["signal"]: each for each in state["features"]}
        self._population.restore(signals | ({None: state["score"]} if state["score"] else {}))
        self._outcomes = OutcomeWatch(detectors, seed, self._young_loans, state["outcomes"])
