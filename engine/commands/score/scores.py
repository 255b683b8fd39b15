"""Scoring a user's rows, a piece at a time. Every row comes out, in its order, with a score or with a reason."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import polars as pl

from connectors.errors import InputError
from connectors.events import Rejection
from connectors.tables import Table, refuse_if_many_rejected
from connectors.tables.words import words_of
from engine.models.scoring.scorer import Scorer, result_schema

log = logging.getLogger(__name__)

PIECE_ROWS = 250_000
_EXAMPLES = 1_000
# In a table this long, a column with no value at all is probably a fault of the extract.
_MANY_ROWS = 20


class Scores:
    """Iterate over it for the scores. `totals` is complete once they have all been taken.

    The columns `kept` are copied from `tables`. Where the number of `rows` is known beforehand, too many rejected
    ones stop the work early.
    """

    def __init__(
        self,
        scorer: Scorer,
        tables: Iterable[Table],
        kept: Sequence[str],
        max_rejected: float,
        rows: int | None = None,
        with_source: bool = False,
    ) -> None:
        self._scorer, self._tables, self._kept, self._max_rejected = scorer, tables, kept, max_rejected
        self._expected_rows, self._with_source = rows, with_source
        self._rows, self._rejected, self._examples = 0, 0, list[Rejection]()

    def __iter__(self) -> Iterator[pl.DataFrame]:
        empty = list(self._scorer.inputs)
        for table in self._tables:
            empty = [name for name in empty if name in table.frame.columns and not table.frame[name].count()]
            scores = self._scores(table)
            self._count(scores)
            if self._expected_rows:
                refuse_if_many_rejected(self._rejected, self._expected_rows, self._examples, self._max_rejected)
            yield scores.rename({"source_": "source"}) if self._with_source else scores.drop("source_")
        refuse_if_many_rejected(self._rejected, self._rows, self._examples, self._max_rejected)
        self._warn(empty)

    def _count(self, scores: pl.DataFrame) -> None:
        rejected = scores.filter(pl.col("rejected").is_not_null()).select("source_", "row", "rejected")
        self._rows += scores.height
        self._rejected += rejected.height
        examples = rejected.head(_EXAMPLES - len(self._examples)).rows()
        self._examples += [Rejection(source, row, reason, None) for source, row, reason in examples]

    def _warn(self, empty: Sequence[str]) -> None:
        if self._examples:
            first = self._examples[0]
            log.warning(
                "%s of %s rows have no score: see the column 'rejected'. The first is row %s of %s: %s",
                *(f"{self._rejected:,}", f"{self._rows:,}", first.position, first.source, first.reason),
            )
        for name in empty:
            if self._rows >= _MANY_ROWS and name not in self._scorer.warnings:
                log.warning(
                    "The column '%s' is empty in every row, so each loan is scored as if it were unknown.", name
                )
        for name, count in self._scorer.unseen_levels.items():
            log.warning(
                "Loans whose '%s' the model has never seen, and takes as %s: %s.",
                name,
                "missing" if self._scorer.inputs.get(name) is False else "average",
                f"{count:,}",
            )

    def _scores(self, table: Table) -> pl.DataFrame:
        frame = table.frame if table.frame.width else pl.DataFrame(height=table.origin.height)
        pieces = [self._scorer.score(piece, warn=False) for piece in list(frame.iter_slices(PIECE_ROWS)) or [frame]]
        place = table.origin.select(source_=pl.col("source").cast(pl.String), row="position")
        kept = [self._copied(frame[name]) for name in self._kept]
        scores = pl.DataFrame([*kept, *place, *pl.concat(pieces)])
        if not table.rejected:
            return scores
        unread = pl.DataFrame(
            [
                {name: _as_given(each.record, name) for name in self._kept}
                | {"source_": each.source, "row": each.position, "rejected": each.reason}
                for each in table.rejected
            ],
            schema=dict.fromkeys([*self._kept, "source_"], pl.String) | {"row": pl.Int64, "rejected": pl.String},
        )
        unread = unread.with_columns(unread[each.name].cast(each.dtype, strict=False) for each in kept)
        return pl.concat([scores, unread], how="diagonal").sort("source_", "row")

    def _copied(self, column: pl.Series) -> pl.Series:
        """A column in which the model knows words among the numbers is text in every piece, so that it has one type."""
        words = words_of(column)
        if words is not None:
            column = column.fill_nan(None)
        if column.name not in self._scorer._inputs.words:
            return column
        text = column.cast(pl.String)
        return text if words is None else text.fill_null(words)

    @property
    def totals(self) -> dict[str, Any]:
        return {
            "model": self._scorer.name,
            "rows": self._rows,
            "scored": self._rows - self._rejected,
            "rejected": self._rejected,
            "unseen_levels": dict(sorted(self._scorer.unseen_levels.items())),
            **({"warnings": warnings} if (warnings := self._scorer.warnings) else {}),
        }


def refuse_result_names(kept: Sequence[str], scorer: Scorer, with_source: bool = False) -> None:
    results = ["row", *result_schema(scorer), *(["source"] if with_source else [])]
    for name in kept:
        if name in results:
            raise InputError(f"The column '{name}' cannot be kept, since a result has that name. Rename it.")


def _as_given(record: Any, name: str) -> str | None:
    """A rejected row's value, unless the row could not even be split into columns."""
    value = record.get(name) if isinstance(record, dict) else None
    return None if value is None else str(value)
