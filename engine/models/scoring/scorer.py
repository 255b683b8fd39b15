"""A stored model, ready to score."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterator, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.errors import InputError
from connectors.tables.frames import to_polars
from connectors.tables.words import words_of
from engine.core.settings.score import ReasonSettings
from engine.models.scorecard.reasons import BinLosses, Loss, reason_columns
from engine.models.scorecard.table import PointsTable
from engine.models.scoring.columns import loss_columns, pd_columns
from engine.models.scoring.contributions import points_by_feature
from engine.models.scoring.inputs import Inputs, known_levels
from engine.models.scoring.one_loan import OneLoan
from engine.models.terms import Terms
from engine.models.version import Version
from engine.stats.bins import Groups
from engine.stats.profiles import is_flag
from engine.stats.watch import InputWatch

log = logging.getLogger(__name__)


class Scorer:
    """What `engine.load_model` returns. It scores as the loop does, and gives each loan's adverse reasons.

    `name` and `card` say which model it is. `unseen_levels` counts, by feature, the loans scored so far that had a
    level, or a word among numbers, which training never saw. `warnings` holds what has been logged of each input that
    looks unlike training's.

    >>> import engine, tempfile
    >>> loans = pl.DataFrame({"ltv": [60] * 100 + [95] * 100})
    >>> card = engine.Scorecard(cuts={"ltv": [80]}).fit(loans, [1] * 5 + [0] * 95 + [1] * 20 + [0] * 80)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     card.save(f"{folder}/card.json")
    ...     model = engine.load_model(f"{folder}/card.json")
    >>> loan = model.score_one({"ltv": 90})
    >>> round(loan["pd"], 3), loan["reason_1"]
    (0.2, 'ltv is 80 or more')
    """

    def __init__(self, pd: Version | None, lgd: Version | None, exposure: str | None, settings: ReasonSettings) -> None:
        versions = [version for version in (pd, lgd) if version]
        self.name, self.card = versions[0].name, versions[0].card
        self.unseen_levels: dict[str, int] = {}
        self._pd, self._lgd, self._exposure, self._settings = pd, lgd, exposure, settings
        self._terms = Terms.of(pd)
        self._inputs = Inputs(versions, exposure)
        self._levels = {name: Groups((tuple(own),)) for name, own in known_levels(versions[0].model).items()}
        numeric = {name: not self._inputs.kinds.get(name) for version in versions for name in version.model.features}
        self._watch = InputWatch(numeric, self._inputs.profile)
        self._watched = not self._inputs.any_words
        self._numeric = [name for name in numeric if numeric[name]]
        self._table = table = pd.model if pd and isinstance(pd.model, PointsTable) else None
        self._losses = (
            [BinLosses(each, table.scaling, settings.reference) for each in table.characteristics] if table else []
        )

    @property
    def inputs(self) -> dict[str, bool | None]:
        """The columns that a loan needs, and whether each is categorical: None if only rules and ratios read it."""
        return dict(self._inputs.kinds)

    @property
    def inputs_with_words(self) -> list[str]:
        """The numeric inputs that may come as words: those that held any in training, and flags of 0 and 1."""
        return sorted({*self._inputs.words, *(name for name, own in self._inputs.profile.items() if is_flag(own))})

    @property
    def warnings(self) -> dict[str, list[str]]:
        return {name: list(said) for name, said in self._watch.warnings.items()}

    def score(self, loans: Any, *, warn: bool = True) -> pl.DataFrame:
        """Score a pandas or polars frame, row for row. A loan that cannot be scored has nulls, and `rejected` says why.

        The columns are `pd`, `score`, `model`, `pd_ttc`; with a cut-off `accepted`; with a master scale `grade`; with
        a loss model `lgd`, `expected_loss`, `lgd_model`; `reason_1`, `points_lost_1` and so on;
        `unseen`, the features whose level is new; and `rejected`.
        """
        scores = self._row_for_row(to_polars(loans))
        if warn and (count := scores["rejected"].count()):
            row = scores["rejected"].is_not_null().arg_true()[0]
            log.warning(
                "%s of %s loans have no score: see the column 'rejected'. The first, at index %s: %s",
                *(f"{count:,}", f"{scores.height:,}", row, scores["rejected"][row]),
            )
        return scores

    def score_one(self, loan: Mapping[str, Any]) -> dict[str, Any]:
        """The row that `score` would give, without `rejected`: a loan that cannot be scored raises an InputError.

        Every input needs its key; None is a missing value.
        """
        if self._one_loan and (result := self._one_loan.score(loan, self.unseen_levels)):
            if result.get("unseen"):
                for name in self._levels.keys() & loan.keys() & self.unseen_levels.keys():
                    self._warn_of_unseen(name, loan[name])
            return result
        keys = self._inputs.columns_in([key for key in loan if isinstance(key, str)])
        if self._one_loan and any(name != key for name, key in keys.items()):
            return self.score_one({name: loan[key] for name, key in keys.items()})
        frame = pl.DataFrame([_cell(name, loan[key]) for name, key in keys.items()], height=1)
        result = self._row_for_row(frame).row(0, named=True)
        if fault := result.pop("rejected"):
            raise InputError(fault)
        return result

    def _row_for_row(self, loans: pl.DataFrame) -> pl.DataFrame:
        features, faults = self._inputs.prepare(loans)
        if not faults.count():
            return self._scores(features).with_columns(faults)
        sound = faults.is_null()
        return self._scores(features.filter(sound))[(sound.cum_sum() - sound).set(~sound, None)].with_columns(faults)

    def _scores(self, features: pl.DataFrame) -> pl.DataFrame:
        if self._watched:
            self._watch.see(features)
        columns = pd_columns(self._pd, features)
        columns += self._terms.columns(columns[0].to_numpy())
        if self._lgd:
            columns += loss_columns(self._lgd, features, columns[0], self._exposure)
        if not self._pd:
            self._unseen(features)
            return pl.DataFrame(columns).select("lgd", "lgd_model")
        if count := self._settings.reasons:
            columns += reason_columns(
                self._points_lost(self._pd, features), features.height, count, self._settings.wording
            )
        return pl.DataFrame([*columns, self._unseen(features)])

    def _points_lost(self, version: Version, features: pl.DataFrame) -> list[Loss]:
        if self._table:
            return [each.of(each.characteristic.column(features)) for each in self._losses]
        return [Loss.by_value(features[name], -own) for name, own in points_by_feature(version.model, features).items()]

    def _unseen(self, features: pl.DataFrame) -> pl.Series:
        names = []
        for name, new, values in self._new_values(features):
            if count := int(np.count_nonzero(new)):
                self.unseen_levels[name] = self.unseen_levels.get(name, 0) + count
                names.append(pl.when(pl.lit(pl.Series(new))).then(pl.lit(name)))
                self._warn_of_unseen(name, values[int(new.argmax())])
        if not names:
            return pl.Series("unseen", dtype=pl.String).clear(features.height)
        return pl.select(unseen=pl.concat_str(names, separator=", ", ignore_nulls=True).replace("", None)).to_series()

    def _new_values(self, features: pl.DataFrame) -> Iterator[tuple[str, NDArray[np.bool_], pl.Series]]:
        """Each feature that may hold what training never saw, the rows that do, and its values."""
        for name, levels in self._levels.items():
            yield name, levels.assign(features[name]) == levels.unseen, features[name]
        for name in self._numeric:
            if (words := words_of(features[name])) is not None:
                known = pl.Series(list(self._inputs.words.get(name, ())), dtype=pl.String)
                yield name, (~words.is_in(known.implode())).fill_null(False).to_numpy(), words

    def _warn_of_unseen(self, name: str, value: Any) -> None:
        if self._watched:
            taken = "average" if name in self._levels else "missing"
            said = f"'{name}' holds {str(value)[:60]!r}, which the model has never seen, and takes as {taken}."
            self._watch.say(name, "unseen", f"{said} The column 'unseen' marks such loans." if self._pd else said)

    @cached_property
    def _one_loan(self) -> OneLoan | None:
        if not (self._pd and self._table):
            return None
        return OneLoan(
            self._pd, self._lgd, self._exposure, self._inputs, self._losses, self._settings, self._watch.see_one
        )

    def __repr__(self) -> str:
        return f"Scorer({self.name!r})"


def result_schema(scorer: Scorer) -> pl.Schema:
    """The columns that `score` gives."""
    return scorer.score(pl.DataFrame(schema=dict.fromkeys(scorer.inputs, pl.Float64))).schema


def stop_watching(scorer: Scorer, names: Collection[str]) -> None:
    """Give no warning that these features look unlike training's."""
    scorer._watch.ignored.update(names)


def _cell(name: str, value: Any) -> pl.Series:
    if isinstance(value, np.generic):
        value = value.item()
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas' missing values.
        value = None
    if isinstance(value, Decimal) or (type(value) is int and abs(value) >= 2**63):
        value = str(value) if type(value) is int else float(value)
    column = pl.Series(name, [value], strict=False)
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
        raise InputError(f"'{name}' holds a {type(value).__name__}. Give a number, text or None.")
    return column
