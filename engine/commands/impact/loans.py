"""A run's scored loans as columns, with their decisions, groups and outcomes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from connectors.events import stacked
from engine.commands.run_defaults import amount_column
from engine.core.dates import MONTH, Ordinals, ordinal
from engine.core.outcomes import Mask
from engine.core.protocols import Floats
from engine.loop.book.protected import PROTECTED, groupings
from engine.stats.acceptance import Grouping
from engine.stats.backtests import Tally
from engine.stats.bins import numbers_of
from engine.store.reader import RunReader
from engine.store.summary import vintage_years

WHOLE_RUN = "all"
# Basel's foundation figure for senior unsecured claims.
_USUAL_LGD = 0.45


@dataclass(frozen=True)
class Loans:
    """`counted` is a loan's weight in a measure of outcomes: 0 while its vintage is young.

    `lost` is the share of its `amount` that it lost by a default within the horizon.
    """

    row: NDArray[np.integer]
    originated: Ordinals
    model: NDArray[np.integer]
    pd: Floats
    accepted: Mask
    weight: Floats
    counted: Floats
    bad: Mask
    amount: Floats
    lost: Floats
    groups: dict[str, Grouping]

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, rows: NDArray[Any]) -> Loans:
        arrays = {part.name: getattr(self, part.name)[rows] for part in fields(self) if part.name != "groups"}
        return Loans(**arrays, groups={name: own[rows] for name, own in self.groups.items()})

    def periods(self) -> Iterator[tuple[str, NDArray[np.integer]]]:
        """The whole run, and then each year of origination, with the places of its loans."""
        yield WHOLE_RUN, np.arange(len(self))
        year = 1970 + self.originated // (12 * MONTH)
        for each in np.unique(year).tolist():
            yield str(each), np.flatnonzero(year == each)

    def tally(self) -> Tally:
        own = self.counted > 0
        return Tally.of(self.bad[own].astype(float), self.pd[own], self.counted[own])

    def outcomes(self) -> dict[str, float]:
        """The default rate, and the loss as a share of the amount lent."""
        return {"default_rate": mean(self.bad, self.counted), "loss_rate": mean(self.lost, self.counted * self.amount)}


def mean(values: NDArray[Any], weight: Floats) -> float:
    return float(values @ weight / total) if (total := weight.sum()) else np.nan


def read_loans(
    run: RunReader, settings: dict[str, Any], cut_off: float | None, assumed_lgd: float | None
) -> tuple[Loans, list[str], dict[str, Any]] | None:
    """The loans, the names of their models, and how the loss was counted. None if no loan was scored.

    With a `cut_off`, it takes the place of the run's decisions.
    """
    if not run.start or not run.as_of or not (whole := _stored(run, settings, amount := amount_column(run))).height:
        return None
    if run.has_partial():
        shares = np.zeros(whole.height)
        for year in vintage_years(run.book(), run.rule, run.start, run.as_of):
            shares[year.rows] = year.shares
        whole = whole.with_columns(share=shares)
    scored = pl.col("pd").is_not_null() & (pl.col("ordinal") >= ordinal(run.start)) & (pl.col("weight") > 0)
    accepted = pl.col("pd") <= pl.lit(cut_off or settings.get("cut_off"), pl.Float64)
    if not cut_off and "accepted" in whole:
        # A history that a warm start took over may have had no cut-off.
        accepted = pl.coalesce("accepted", accepted)
        scored &= accepted.is_not_null()
    if not (frame := whole.with_row_index("row").filter(scored).with_columns(accepted=accepted)).height:
        return None

    weight, bad, lgd, lent = (frame[name].to_numpy() for name in ("weight", "bad", "lgd", "amount"))
    lent = np.where(usable := lent >= 0, lent, mean(lent[usable], weight[usable]) if usable.any() else 1.0)
    known = bad & ~np.isnan(lgd)
    assumed = assumed_lgd or (mean(lgd[known], weight[known]) if known.any() else _USUAL_LGD)
    names = frame["model"].cast(pl.String).unique().sort()
    loans = Loans(
        row=frame["row"].to_numpy(),
        originated=frame["ordinal"].to_numpy(),
        model=frame["model"].cast(pl.String).cast(pl.Enum(names)).to_physical().to_numpy(),
        pd=frame["pd"].to_numpy(),
        accepted=frame["accepted"].fill_null(False).to_numpy(),
        weight=weight,
        counted=weight * frame["share"].to_numpy(),
        bad=bad,
        amount=lent,
        lost=np.where(known, lgd, assumed * bad),
        groups=groupings(frame, weight, settings),
    )
    counted = loans.counted > 0
    loss = {"amount": amount, "defaults": int((bad & counted).sum()), "known_losses": int((known & counted).sum())}
    return loans, names.to_list(), loss | {"assumed_lgd": assumed}


def _stored(run: RunReader, settings: dict[str, Any], amount: str | None) -> pl.DataFrame:
    columns = ["originated", "pd", "model", "weight", "accepted"]
    columns += [PROTECTED + name for name in settings.get("protected") or ()]
    frames = [
        batch.loans.with_columns(
            ordinal=batch.outcomes.originated,
            bad=batch.outcomes.bad,
            share=batch.outcomes.counted.astype(float),
            lgd=batch.events["lgd"],
            amount=numbers_of(batch.features[amount]).astype(float) if amount and amount in batch.features else np.nan,
        )
        for batch in run.loan_batches(columns, [amount] if amount else [], ["resolved"])
    ]
    return stacked(frames) if frames else pl.DataFrame()
