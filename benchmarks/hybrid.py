"""The hybrid beside the other policies: on the tests that its defaults were chosen on, and on tests kept back."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl
from scipy.stats import t as student

import engine
from benchmarks.common import YEARLY, on_every_core, print_markdown, real_data
from engine.stats.metrics import gini, log_loss
from policies import Decision, Hybrid, Keep, Rebuild, Recalibrate, Reweight, View
from replay import simulate

YEAR = pl.col("originated").dt.year()
EACH_JANUARY = {f"{name}, each January": {"policy": name, **YEARLY} for name in ("stm", "ltm")}


@cache
def _real(name: str, **names: str) -> pl.DataFrame:
    return pl.read_csv(real_data(name), try_parse_dates=True, infer_schema_length=None).rename(names).drop("lgd")


def sba(*conditions: pl.Expr, loans: int | None = None, seed: int = 0) -> pl.DataFrame:
    own = _real("sba_loans.csv.gz", approved="originated", charged_off="defaulted").filter(*conditions or [True])
    return own.sample(loans, seed=seed) if loans else own


def club(*conditions: pl.Expr, loans: int | None = None, seed: int = 0) -> pl.DataFrame:
    own = _real("lending_club.csv.gz", issued="originated", repaid="closed").filter(*conditions or [True])
    return own.sample(loans, seed=seed) if loans else own


def simulated(loans: int, drift: str, seed: int, rate: float, years: int | None = None) -> pl.DataFrame:
    return simulate(loans, seed, drift, default_rate=rate, years=years).loans.drop("lgd", "resolved")


@dataclass(frozen=True)
class Test:
    """The loans made from the year `first` to `last` are scored, and judged at `horizon` months."""

    loans: Callable[[], pl.DataFrame]
    horizon: int
    first: int
    last: int


def _among(column: str, *values: str) -> pl.Expr:
    return pl.col(column).is_in(values)


MAIN = {
    "SBA, 2003 to 2010": Test(sba, 36, 2003, 2010),
    "SBA, 1997 to 2002": Test(sba, 36, 1997, 2002),
    "Lending Club": Test(club, 12, 2010, 2011),
}
CHOSEN_ON = MAIN | {
    "SBA, 24 months": Test(sba, 24, 2003, 2010),
    "SBA, California": Test(partial(sba, _among("state", "CA")), 36, 2004, 2010),
    "SBA, retail": Test(partial(sba, _among("sector", "S44", "S45")), 36, 2004, 2010),
    "SBA, 5,000 loans": Test(partial(sba, YEAR >= 2001, loans=5_000, seed=1), 24, 2006, 2010),
    "Lending Club, 10,000 loans, 24 months": Test(partial(club, loans=10_000, seed=1), 24, 2010, 2011),
    "Simulated, abrupt": Test(partial(simulated, 40_000, "abrupt", 1, 0.03, 8), 12, 2001, 2005),
    "Simulated, recurring": Test(partial(simulated, 40_000, "recurring", 2, 0.03, 9), 12, 2001, 2006),
    "Simulated, crisis": Test(partial(simulated, 20_000, "crisis", 3, 0.025), 12, 2004, 2011),
    "Simulated, stable": Test(partial(simulated, 20_000, "stable", 4, 0.03, 6), 12, 2001, 2003),
}
KEPT_BACK = {
    "SBA, 18 months": Test(partial(sba, YEAR >= 2000), 18, 2005, 2010),
    "SBA, New York and New Jersey, 48 months": Test(partial(sba, _among("state", "NY", "NJ")), 48, 2004, 2009),
    "SBA, Florida and Georgia": Test(partial(sba, _among("state", "FL", "GA")), 36, 2005, 2010),
    "SBA, Texas": Test(partial(sba, _among("state", "TX")), 36, 2005, 2010),
    "SBA, construction": Test(partial(sba, _among("sector", "S23")), 30, 2006, 2010),
    "SBA, hotels and restaurants": Test(partial(sba, _among("sector", "S72")), 36, 2005, 2010),
    "Lending Club, 18 months": Test(club, 18, 2010, 2011),
    "Lending Club, debt consolidation": Test(partial(club, _among("purpose", "debt_consolidation")), 12, 2010, 2011),
    "Simulated, gradual": Test(partial(simulated, 40_000, "gradual", 21, 0.02, 9), 12, 2002, 2006),
    "Simulated, recurring, another seed": Test(partial(simulated, 60_000, "recurring", 22, 0.02, 9), 12, 2001, 2006),
    "Simulated, doubling, 8,000 loans": Test(partial(simulated, 8_000, "doubling", 23, 0.04, 8), 12, 2002, 2005),
    "Simulated, crisis, 10,000 loans": Test(partial(simulated, 10_000, "crisis", 24, 0.03), 12, 2005, 2010),
}


def figures(test: Test, settings: Mapping[str, Any]) -> tuple[float, float]:
    """The Gini and the log loss: weighted, taken by year of origination, and averaged."""
    loans = test.loans().filter(test.last >= YEAR).with_columns(pl.col("loan_id").cast(pl.String))
    dates = {"start": date(test.first, 1, 1), "as_of": date(test.last, 12, 31)}
    scores = engine.run(loans, horizon=test.horizon, **dates, **settings).scores
    # In the smallest books, every policy waits the same few months for its first 30 defaults.
    judged = scores.select("loan_id", "pd").drop_nulls().join(loans, on="loan_id")
    bad = pl.col("defaulted") <= pl.col("originated").dt.offset_by(f"{test.horizon}mo")
    judged = judged.select(YEAR, bad.fill_null(False), "pd", weight="weight" if "weight" in loans else 1.0)
    years = [[each.to_numpy() for each in own[:, 1:]] for own in judged.partition_by("originated")]
    return float(np.mean([gini(*own) for own in years])), float(np.mean([log_loss(*own) for own in years]))


def _all_figures(tests: Mapping[str, Test], contenders: Sequence[Mapping[str, Any]]) -> Any:
    """By test, by contender: the Gini and the log loss."""
    real_data("sba_loans.csv.gz")
    pairs = [(test, each) for test in tests.values() for each in contenders]
    return np.reshape(on_every_core(figures, *zip(*pairs, strict=True)), (len(tests), len(contenders), 2))


def _gaps(own: Any, other: Any) -> tuple[str, str]:
    """Mean gaps in Gini and in log loss, each with its 95% interval over the tests."""
    gaps = np.array([own[:, 0] - other[:, 0], own[:, 1] / other[:, 1] - 1])
    mean, reach = gaps.mean(axis=1), student.ppf(0.975, len(own) - 1) * gaps.std(axis=1, ddof=1) / np.sqrt(len(own))
    return f"{mean[0]:+.3f} ± {reach[0]:.3f}", f"{mean[1]:+.1%} ± {reach[1]:.1%}"


def _policies(tests: Mapping[str, Test], policies: Sequence[str]) -> None:
    found = _all_figures(tests, [EACH_JANUARY.get(each, {"policy": each}) for each in policies])
    rows = [(name, *(f"{g:.3f}, {loss:.4f}" for g, loss in own)) for name, own in zip(tests, found, strict=True)]
    if len(tests) > len(MAIN):
        rows.append(
            (
                "The hybrid's lead",
                *(", ".join(_gaps(found[:, -1], found[:, at])) for at in range(len(policies) - 1)),
                "",
            )
        )
    print_markdown(("Gini, log loss", *policies), rows)


def main() -> None:
    _policies(MAIN, ("static", "stm", "ltm", *EACH_JANUARY, "hybrid"))


def chosen() -> None:
    _policies(CHOSEN_ON, ("stm", "ltm", "hybrid"))


def kept() -> None:
    _policies(KEPT_BACK, ("stm", "ltm", "hybrid"))


class WithoutReweighting(Hybrid):
    def decide(self, view: View) -> Decision:
        decision = super().decide(view)
        return Recalibrate(decision.reason) if isinstance(decision, Reweight) else decision


PARTS: dict[str, dict[str, Any]] = {
    "earlier models in the pool": {"pool_size": 2},
    "monthly reweighting": {"policy": WithoutReweighting()},
}


def parts() -> None:
    """What is lost without each part, on the tests kept back."""
    found = _all_figures(KEPT_BACK, [{}, *PARTS.values()])
    rows = []
    for at, name in enumerate(PARTS, start=1):
        worst = int((found[:, at, 1] / found[:, 0, 1]).argmax())
        most = f"{found[worst, at, 1] / found[worst, 0, 1] - 1:+.1%}: {list(KEPT_BACK)[worst]}"
        rows.append((name, *_gaps(found[:, at], found[:, 0]), most))
    print_markdown(("Without", "Gini", "Log loss", "The most log loss"), rows)


class YoungOnly(Hybrid):
    def decide(self, view: View) -> Decision:
        window = replace(view.everything(), start=view.mature_before)
        return Keep() if view.last_rebuild else Rebuild("young", [window], pooled=True)


def _predicted_over_true(seed: int) -> list[list[float]]:
    book, ratios = simulate(600_000, seed=seed, drift="stable", years=3, default_rate=0.02), []
    for policy in (YoungOnly(), "hybrid", "stm"):
        run = engine.run(book.loans, policy=policy, start="2001-01", as_of="2001-01-31", detectors="none")
        both = run.scores.join(book.truth, on="loan_id").sort("pd")
        thirds = [both[at * both.height // 3 : (at + 1) * both.height // 3] for at in range(3)]
        ratios.append([part["pd"].sum() / part["true_pd"].sum() for part in (both, *thirds)])
    return ratios


def young() -> None:
    """Predicted over true PD, on stable simulated books."""
    ratios = np.array(on_every_core(_predicted_over_true, range(10)))
    means, errors = ratios.mean(axis=0), ratios.std(axis=0, ddof=1) / np.sqrt(len(ratios))
    rows = [
        (label, *(f"{mean:.3f} ± {error:.3f}" for mean, error in zip(*own, strict=True)))
        for label, *own in zip(("a year of young loans alone", "hybrid", "stm"), means, errors, strict=True)
    ]
    print_markdown(("Predicted / true PD", "All loans", "Safest third", "Middle third", "Riskiest third"), rows)


if __name__ == "__main__":
    studies = {each.__name__: each for each in (main, chosen, kept, parts, young)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies)
    for name in [study] if (study := parser.parse_args().study) else studies:
        studies[name]()
