"""The back-test of Sousa, Gama and Brandão (2016), which no lender could have run at the time.

Each January a model is developed on 80% of the loans so far, as if their outcomes were all known. It is tested on the
other 20% of the year just ended, and on the year that begins.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from connectors.errors import InputError
from engine.commands.compare.contenders import Contender
from engine.commands.compare.history import History
from engine.core.dates import month_start, ordinal
from engine.core.protocols import Floats, Model
from engine.loop.book.ledger import Ledger
from engine.loop.book.sampling import Drawn
from engine.loop.book.vintages import Vintages
from engine.loop.management.windows import TooFewLoans, usable
from policies import LTM, STM, Static, Window
from policies.months import add_months

#: The two tests, as they are named wherever their figures appear.
NEXT_YEAR, HOLD_OUT = "unattainable: next year", "unattainable: hold-out"
_ROWS_AT_ONCE = 250_000


def peeking(contenders: list[Contender]) -> list[int]:
    """The numbers of the contenders whose policy is one of the paper's."""
    numbers = [number for number, each in enumerate(contenders) if type(each.loop().policy) in (Static, STM, LTM)]
    if not numbers:
        raise InputError("--look-ahead applies to static, stm and ltm. Add one of them to --policies.")
    return numbers


def look_ahead(contender: Contender, ledger: Ledger, history: History) -> dict[str, Floats]:
    """For each test, a PD for each row of the finished ledger: NaN where the loan is not tested."""
    next_year, hold_out = np.full(len(ledger), np.nan), np.full(len(ledger), np.nan)
    for year, model, fresh in _models(contender, ledger, history):
        _predict(model, ledger, _rows_of(ledger, year), next_year)
        if fresh:
            rows = _rows_of(ledger, year - 1)
            _predict(model, ledger, rows[_held_out(ledger, rows)], hold_out)
    return {NEXT_YEAR: next_year, HOLD_OUT: hold_out}


def _models(contender: Contender, ledger: Ledger, history: History) -> Iterator[tuple[int, Model, bool]]:
    """Each year, the model for it, and whether that was developed on the year before."""
    loop, vintages = contender.loop(), Vintages(ledger, history.as_of + timedelta(1))
    trainer, months = loop.manager.trainer, getattr(loop.policy, "window", None)
    model, developed_to = None, None
    for year in range(history.start.year, month_start(max(ledger.months)).year + 2):
        # Even this protocol cannot know an outcome that the source does not hold.
        end, fresh = min(date(year, 1, 1), vintages.mature_before), False
        if model is None or not (isinstance(loop.policy, Static) or end == developed_to):
            wanted = Window(add_months(end, -months) if months else month_start(min(ledger.months)), end)
            with suppress(TooFewLoans):
                window, _ = usable(vintages, wanted, end, contender.settings.min_defaults)
                drawn = _development_part(trainer.drawn(vintages, window), ledger)
                model = trainer.fit(vintages, window, drawn, trainer.learner).model
                developed_to, fresh = end, True
        if model is not None:
            yield year, model, fresh


def _development_part(drawn: Drawn, ledger: Ledger) -> Drawn:
    kept = np.flatnonzero(~_held_out(ledger, drawn.rows))
    if not 0 < drawn.sample.bad[kept].sum() < len(kept):
        raise TooFewLoans("the loans that are not held out are all good or all bad")
    return Drawn(drawn.sample.take(kept), drawn.rows[kept], drawn.half[kept], drawn.plain_weight[kept])


def _held_out(ledger: Ledger, rows: NDArray[np.integer]) -> NDArray[np.bool_]:
    return ledger["sampling_hash"].take(rows) % 5 == 0


def _rows_of(ledger: Ledger, year: int) -> NDArray[np.integer]:
    first, end = ordinal(date(year, 1, 1)), ordinal(date(year + 1, 1, 1))
    span = ledger.rows_between(first, end)
    originated = ledger["originated"][span]
    return np.flatnonzero((originated >= first) & (originated < end)) + span.start


def _predict(model: Model, ledger: Ledger, rows: NDArray[np.integer], into: Floats) -> None:
    for at in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[at : at + _ROWS_AT_ONCE]
        into[part] = model.predict(ledger.features.take(part))
