"""The SBA test: loans approved in 2003 to 2010, bad if charged off within 36 months.

python -m benchmarks.sba gives its Gini for the engine's scorecard and for optbinning's, on the same windows.
"""

from datetime import date
from itertools import product

import numpy as np
import polars as pl

import engine
from benchmarks.common import SBA, YEARLY, on_every_core, print_markdown, real_data
from benchmarks.peers import RARE, optbinning_scorecard
from engine.stats.metrics import gini

FIRST, LAST = 2003, 2010
POLICIES = ("static", "stm", "ltm")
#: Fully guaranteed loans never defaulted until 2009, so a scorecard that gives them a bin of their own loses then.
LEFT_OUT = {"All": [], "All but `guaranteed_share`": ["guaranteed_share"]}


def sba_test(result: engine.Run) -> dict[str, float]:
    """Each figure is weighted, taken by approval year, and averaged over the eight years."""
    years = result.vintages.filter(pl.col("year").is_between(FIRST, LAST))
    error = (pl.col("predicted") / pl.col("actual")).log().abs()
    return years.select("gini", "log_loss", calibration_error=error).mean().row(0, named=True)


def engine_gini(ignore: list[str], policy: str) -> float:
    return sba_test(engine.run(real_data("sba_loans.csv.gz"), policy=policy, ignore=ignore, **SBA, **YEARLY))["gini"]


def optbinning_gini(ignore: list[str], policy: str) -> float:
    """Fitted each January, with the sample weights, on the mature vintages that the policy would take."""
    loans = pl.read_csv(real_data("sba_loans.csv.gz"), try_parse_dates=True, infer_schema_length=None)
    features = loans.drop("loan_id", "approved", "charged_off", "lgd", "weight", *ignore).to_pandas()
    bad = (loans["charged_off"] <= loans["approved"].dt.offset_by("36mo")).fill_null(False).to_numpy().astype(int)
    made, weight, ginis = loans["approved"], loans["weight"].to_numpy(), []
    for year in range(FIRST, LAST + 1):
        if policy != "static" or year == FIRST:
            start = date(year - 4, 1, 1) if policy == "stm" else made.min()
            window = made.is_between(start, date(year - 3, 1, 1), closed="left").to_numpy()
            card = optbinning_scorecard(features[window], RARE)
            card.fit(features[window], bad[window], sample_weight=weight[window])
        scored = (made.dt.year() == year).to_numpy()
        ginis.append(gini(bad[scored], card.predict_proba(features[scored])[:, 1], weight[scored]))
    return float(np.mean(ginis))


def main() -> None:
    real_data("sba_loans.csv.gz")
    cases, rows = list(product(LEFT_OUT.values(), POLICIES)), []
    for name, work in (("Engine", engine_gini), ("optbinning", optbinning_gini)):
        ginis = np.reshape(on_every_core(work, *zip(*cases, strict=True)), (len(LEFT_OUT), len(POLICIES)))
        rows += [(label, name, *(f"{each:.3f}" for each in own)) for label, own in zip(LEFT_OUT, ginis, strict=True)]
    print_markdown(("Features", "Scorecard", *POLICIES), sorted(rows))


if __name__ == "__main__":
    main()
