"""How the behavioural model has done, on the rows that were drawn for it."""

import numpy as np
from markupsafe import Markup

from engine.core.dates import MONTH
from engine.core.outcomes import Outcomes
from engine.core.protocols import Floats
from engine.html.blocks import Section, abreast, note, table
from engine.html.charts import Series, line_chart
from engine.html.charts.frame import BLUE, ORANGE
from engine.html.tables import Table, counted, number, rate
from engine.loop.behaviour.history import ARREARS
from engine.stats.incidence import counted_shares
from engine.stats.metrics import gini_of, weights_by_pd
from engine.store.behaviour import MODEL
from engine.store.reader import RunReader
from engine.store.summary import whole_book

_STATES = {"Up to date": (0, 30), "30 days": (30, 60), "60 days": (60, np.inf)}
_TITLE = "The behavioural model"


def behaviour_section(run: RunReader) -> Section | None:
    if "behaviour" not in run.manifest:
        return None
    own = RunReader(run.folder / MODEL)
    if not own.manifest["champion"]:
        why = next((each["reason"] for each in reversed(own.decisions)), "no period has had its whole horizon yet")
        return Section(_TITLE, [note(f"There is none: {why}.")])
    totals = own.manifest["totals"]
    text = (
        f"{counted(run.manifest['behaviour']['scored'], 'row')} of open loans scored for default within "
        f"{counted(run.horizon, 'month')}, after {counted(totals['rebuilds'], 'rebuild')} and "
        f"{counted(totals['alarms'], 'alarm')}. The model in force is {own.manifest['champion']}. The figures are for "
        f"a weighted sample of {counted(totals['scored'], 'row')}, each scored before its outcome was known."
    )
    more = Markup('<p class="note">Its points, stability and decisions: <code>engine report {}</code></p>')
    return Section(_TITLE, [note(text), *_performance(own), more.format(f"RUN/{MODEL}")])


def _performance(run: RunReader) -> list[Markup]:
    assert run.as_of
    book = run.book()
    outcomes, pd = Outcomes(book, run.rule, run.rule.first_immature(run.as_of)), book["pd"]
    weight = book["weight"] * ~np.isnan(pd)
    weight = weight * counted_shares(outcomes, weight, pd, whole_book(book, run.rule, run.as_of))
    if not weight.any():
        return [note("No scored row has had its whole horizon yet.")]

    def figures(among: np.ndarray) -> tuple[int, float, float, float]:
        if not len(at := np.flatnonzero(among & (weight > 0))):
            return 0, np.nan, np.nan, np.nan
        goods, bads = weights_by_pd(outcomes.bad[at], pd[at], weight[at])
        total = weight[at].sum()
        return len(at), bads.sum() / total, weight[at] @ pd[at] / total, gini_of(goods, bads)

    days = _arrears(run)
    states = {name: (days >= low) & (days < high) for name, (low, high) in _STATES.items()}
    found = {name: figures(own) for name, own in (states | {"All": weight > 0}).items()}
    rows = [[name, f"{n:,}", rate(a), rate(p), number(g)] for name, (n, a, p, g) in found.items() if n]
    quarter = book["originated"] // (3 * MONTH)
    quarters = np.unique(quarter[weight > 0])
    _, actual, predicted, gini = np.array([figures(quarter == each) for each in quarters]).T
    x = (3 * quarters).astype("datetime64[M]").astype("datetime64[D]")
    rates = [Series("Actual", x, actual, colour=BLUE), Series("Predicted", x, predicted, colour=ORANGE)]
    return [
        table(Table("By arrears when scored", ["State", "Rows", "Actual", "Predicted", "Gini"], rows)),
        abreast(
            line_chart("Default rate, by quarter scored", rates, percent=True),
            line_chart("Gini, by quarter scored", [Series("", x, gini, colour=BLUE)]),
        ),
    ]


def _arrears(run: RunReader) -> Floats:
    """NaN on a tape with none."""
    days = [
        batch.features[ARREARS].to_numpy()
        if run.manifest["features"].get(ARREARS) == "numeric" and ARREARS in batch.features
        else np.full(batch.loans.height, np.nan)
        for batch in run.loan_batches(["originated"], [ARREARS])
    ]
    return np.concatenate(days)
