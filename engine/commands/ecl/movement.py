"""How the provision moved between two days, by stage.

Each line changes one thing, and is the difference between the totals before and after. The totals are in whole cents,
so the lines add up exactly.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from engine.commands.ecl.book import Book
from engine.commands.ecl.fitting import Fitted
from engine.commands.ecl.totals import in_cents
from engine.commands.ecl.valuation import Valuation, Valued, inputs_of, losses_of
from engine.core.dates import MONTH, NEVER, ordinal
from engine.core.protocols import Floats
from engine.stats.woe import sums

_STAGES = ("stage_1", "stage_2", "stage_3")
NO_MOVEMENT = pl.DataFrame(schema={"line": pl.String, **dict.fromkeys((*_STAGES, "total"), pl.Float64)})


class _Lines:
    """The opening loans' stages and weighted provisions, as each line changes them."""

    def __init__(self, loans: pl.DataFrame) -> None:
        self.stage, self._value = loans["stage"].to_numpy().copy(), _weighted(loans).copy()
        self.names, self.totals = list[str](), [_by_stage(self.stage, self._value)]

    def add(self, name: str, rows: np.ndarray, values: Floats | float, stages: np.ndarray | int | None = None) -> None:
        self._value[rows] = values
        if stages is not None:
            self.stage[rows] = stages
        self.names.append(name)
        self.totals.append(_by_stage(self.stage, self._value))


def movement(opening: Valued, closing: Valued, work: Valuation) -> pl.DataFrame:
    lines, new, book = _Lines(opening.loans), closing.loans, work.book
    row, place = _places(opening.loans["loan_id"], book.ids), np.full(len(book) + 1, -1)
    place[work.position.rows] = np.arange(new.height)
    place = place.take(row)
    _leaving(lines, opening, closing, book, row, place)
    rows = np.flatnonzero(place >= 0)
    _staying(lines, rows, opening, replace(closing, loans=new[place[rows]]), work.fitted)
    last = _by_stage(new["stage"].to_numpy(), _weighted(new))
    if len(rows) == new.height:
        # The same figures, summed in another order, must not leave a cent for new loans.
        lines.totals[-1] = last
    cents = np.array([lines.totals[0], last - lines.totals[-1], *np.diff(lines.totals, axis=0), last])
    by_stage = {name: cents[:, number] / 100 for number, name in enumerate(_STAGES)}
    names = ["Opening", "New loans", *lines.names, "Closing"]
    return pl.DataFrame({"line": names, **by_stage, "total": cents.sum(axis=1) / 100})


def _leaving(lines: _Lines, opening: Valued, closing: Valued, book: Book, row: np.ndarray, place: np.ndarray) -> None:
    """A loan that defaulted and is already gone passes through stage 3, at its own loss if that is known.

    Each opening loan has its `row` in the book and its `place` among the closing loans, or -1.
    """
    old, gone = inputs_of(opening.loans), place < 0
    defaulted, closed, sold = (
        np.where(row < 0, NEVER, book.days[name].take(row)) for name in ("defaulted", "closed", "censored")
    )
    was_bad, day = lines.stage == 3, ordinal(opening.day)
    if book.standing:
        # The book dates only a loan's first default, and a cured loan may have had another since.
        defaulted = np.where(defaulted <= day, book.standing.last_default.take(row), defaulted)
    lost = gone & ~was_bad & (defaulted > day) & (defaulted != NEVER)
    matured = (old.months_left <= closing.month - opening.month) & (row >= 0) & (not book.happened("closed").any())
    repaid = gone & ~was_bad & ~lost & ((closed < sold) | (matured & (sold == NEVER)))
    lines.add("Repayments", repaid, 0.0)
    lines.add("Sold or left out", gone & ~was_bad & ~lost & ~repaid, 0.0)

    paid = defaulted[lost] // MONTH - opening.month - 1 - opening.curves.default_lag
    loss = np.where(book.days["resolved"].take(row[lost]) > day, book.loss.take(row[lost]), np.nan)
    fell = ~gone & ~was_bad
    fell[fell] = closing.loans["stage"].to_numpy().take(place[fell]) == 3
    values = np.zeros(len(gone))
    values[lost] = old[lost].schedule.after(paid) * np.where(np.isnan(loss), old.lgd[lost], np.maximum(loss, 0))
    values *= opening.loans["weight"].to_numpy()
    values[fell] = _weighted(closing.loans).take(place[fell])
    lines.add("Defaults", lost | fell, values[lost | fell], 3)
    lines.add("Written off or recovered", gone & (was_bad | lost), 0.0)


def _staying(lines: _Lines, rows: np.ndarray, opening: Valued, closing: Valued, fitted: Fitted) -> None:
    """`closing` holds these rows of the opening loans. Those that have just defaulted are already dealt with."""
    unchanged = lines.stage[rows] == opening.loans["stage"].to_numpy()[rows]
    rows, new = rows[unchanged], closing.loans.filter(unchanged)
    stage, weight, standard = lines.stage[rows], new["weight"].to_numpy(), opening.standard
    then, now = inputs_of(opening.loans)[rows], inputs_of(new)

    outlook = opening.curves.outlook.later(closing.month - opening.month)
    kept = {name: getattr(then, name) for name in ("default_risk", "repayment_risk", "lgd", "region_index")}
    aged = replace(now, **kept, life=now.months_left + opening.curves.default_lag)
    losses = losses_of(aged, stage, replace(opening.curves, outlook=outlook), standard)
    lines.add("Instalments, ageing and arrears", rows, weight * losses)

    # Each outlook is relative to its own day's average times, so the old one is put on the new model's scale.
    default, repayment = (each.level_until(opening.month) for each in (fitted.default, fitted.repayment))
    outlook = replace(outlook, default=outlook.default * default, repayment=outlook.repayment * repayment)
    loans = replace(now, region_index=then.region_index)
    losses = losses_of(loans, stage, replace(closing.curves, outlook=outlook), standard)
    lines.add("Change of model", rows, weight * losses)

    ways = [stage == 3, (stage == 1) & (standard == "ifrs9")]
    losses = np.select(ways, [now.exposure * now.lgd, new["ecl_12m"].to_numpy()], new["ecl_lifetime"].to_numpy())
    lines.add("Change of economy", rows, weight * losses)
    name = "Stage moves" if standard == closing.standard else "Stage moves, and the change of standard"
    lines.add(name, rows, _weighted(new), new["stage"].to_numpy())


def _places(ids: pl.Series, among: pl.Series) -> np.ndarray:
    """Where each id stands among the others, or -1."""
    found = ids.to_frame("id").join(among.to_frame("id").with_row_index(), on="id", how="left", maintain_order="left")
    return found["index"].cast(pl.Int64).fill_null(-1).to_numpy()


def _weighted(loans: pl.DataFrame) -> Floats:
    return loans["ecl"].to_numpy() * loans["weight"].to_numpy()


def _by_stage(stage: np.ndarray, value: Floats) -> Floats:
    return in_cents(sums(stage, value, 4)[1:], float(value.sum()))
