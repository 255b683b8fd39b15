"""Transfer against learning from the target alone: on simulated shifts, and between two segments of SBA loans."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

from benchmarks.common import on_every_core, print_markdown
from benchmarks.lgd import read
from engine.commands.transfer.predicting import coverage
from engine.models.loss.defaults import Defaults
from engine.recovery import LgdRegressor, TransferRegressor, shift_scores
from replay.recoveries import simulate_recoveries

SIZES = (100, 300, 500)
HELD_OUT = 2000
BASELINES = {"LightGBM": "lightgbm", "Forest": "forest", "Plain network": "network", "Linear": "linear"}
MAIN = ("Transfer", "With fallback", "Zero-shot", "Target-only", *BASELINES, "LightGBM on both")
SOURCE_LACKS = ["area", "jobs_created", "jobs_retained"]
TARGET_LACKS = ["bank_in_state", "franchise", "low_doc"]
CUT_OFF = np.datetime64("2011-01-01")

# For each row of a table, each measure's values over the seeds.
Results = dict[tuple[Any, ...], dict[str, list[float]]]


def columns(loans: Defaults) -> tuple[pl.DataFrame, Any]:
    return loans.features, loans.lgd


def defaults(table: pl.DataFrame) -> Defaults:
    return Defaults.of(table.drop("lgd"), table["lgd"])


def measure(name: str, model: TransferRegressor, test: Defaults) -> dict[str, float]:
    return {
        name: model.score(*columns(test)),
        f"{name} NLL": -model.log_likelihood(*columns(test)).mean(),
        f"{name} coverage": coverage(model.predict_distribution(test.features), test.lgd, test.weight),
    }


def trial(pretrained: TransferRegressor, source: Defaults, target: Defaults) -> Callable[[Defaults], dict[str, float]]:
    """Fit each regime and baseline. The function gives their R squared on test loans, and the densities' quality."""
    seed = pretrained.random_state
    transfer = pretrained.fine_tune(*columns(target), fallback=False)
    alone = TransferRegressor(random_state=seed).fit(*columns(target))
    # The same seed holds out the same loans, so this is the choice that `fallback=True` makes.
    fell_back = alone.validation_loss_["single"] < transfer.validation_loss_["transfer"]
    baselines = {name: LgdRegressor(each, random_state=seed).fit(*columns(target)) for name, each in BASELINES.items()}
    both = [source.features.with_columns(is_target=0), target.features.with_columns(is_target=1)]
    pooled = pl.concat(both, how="diagonal_relaxed").select(both[1].columns)
    baselines["LightGBM on both"] = LgdRegressor(random_state=seed).fit(pooled, np.r_[source.lgd, target.lgd])
    scores = shift_scores(*columns(source), *columns(target))

    def judge(test: Defaults) -> dict[str, float]:
        found = measure("Transfer", transfer, test) | measure("Target-only", alone, test)
        found |= measure("Zero-shot", pretrained, test)
        found |= {
            name: each.score(test.features.with_columns(is_target=1), test.lgd) for name, each in baselines.items()
        }
        found |= {"With fallback": found["Target-only" if fell_back else "Transfer"], "Fell back": fell_back}
        return found | {"Feature shift": scores.feature_shift, "Label shift": scores.label_shift}

    return judge


def simulated_seed(seed: int) -> dict[tuple[str, str, int], dict[str, float]]:
    def draw(shift: str, features: str, size: int) -> tuple[Defaults, Defaults, Defaults]:
        pair = simulate_recoveries(5000, HELD_OUT + max(SIZES), shift, features=features, seed=seed)
        return defaults(pair.source), defaults(pair.target[:size]), defaults(pair.target[-HELD_OUT:])

    whole, shared = (columns(draw("none", features, 1)[0]) for features in ("equal", "larger"))
    on_all, on_shared = (TransferRegressor(random_state=seed).fit(*source) for source in (whole, shared))
    point, found = TransferRegressor(head="point", random_state=seed).fit(*whole), {}
    cells = [(shift, size) for shift in ("covariate", "conditional", "label") for size in SIZES]
    for shift, size in (*cells, ("combined", 300)):
        source, target, test = draw(shift, "equal", size)
        cell = found[shift, "equal", size] = trial(on_all, source, target)(test)
        if shift == "label":
            plain = on_all.fine_tune(*columns(target), correct_label_shift=False, fallback=False)
            reweighted = copy(on_all).set_params(epochs=0).fine_tune(*columns(target), fallback=False)
            cell |= measure("Uncorrected", plain, test) | measure("Correction alone", reweighted, test)
        if size == 300:
            cell["Point head"] = point.fine_tune(*columns(target), fallback=False).score(*columns(test))
    for features in ("smaller", "larger"):
        source, target, test = draw("covariate", features, 100)
        cell = found["covariate", features, 100] = trial(on_shared, source, target)(test)
        if features == "smaller":
            cell["Pre-trained on all"] = on_all.fine_tune(*columns(target), fallback=False).score(*columns(test))
    return found


def simulated(seeds: Sequence[int]) -> None:
    results: Results = defaultdict(lambda: defaultdict(list))
    for cells in on_every_core(simulated_seed, seeds):
        for cell, found in cells.items():
            record(results, cell, found)
    keys = ["Shift", "Features", "Loans"]
    report(results, keys)
    for corrected, plain in (("Correction alone", "Zero-shot"), ("Transfer", "Uncorrected")):
        show(results, keys, [plain, corrected, f"{plain} NLL", f"{corrected} NLL"], (corrected, plain))
    show(results, keys, ["Transfer", "Point head"], ("Transfer", "Point head"))
    show(results, keys, ["Transfer", "Pre-trained on all"], ("Transfer", "Pre-trained on all"))


def real(seeds: Sequence[int]) -> None:
    """Term loans are the source and revolving lines the target. All learning is from defaults before 2011."""
    history = read("sba_loans")[0]
    loans, early = history.loans, history.defaulted < CUT_OFF

    def segment(revolving: str, period: Any, lacks: list[str]) -> Defaults:
        part = loans.take(
            np.flatnonzero((loans.features["revolving"] == revolving).fill_null(False).to_numpy() & period)
        )
        return Defaults.of(part.features.drop("revolving", *lacks), part.lgd)

    source, pool, test = (
        segment("N", early, SOURCE_LACKS),
        segment("Y", early, TARGET_LACKS),
        segment("Y", ~early, TARGET_LACKS),
    )
    print(f"SBA: {len(source):,} source loans; targets drawn from {len(pool):,}; {len(test):,} later ones.\n")
    pretrained = TransferRegressor().fit(source.features.drop(TARGET_LACKS), source.lgd)
    results: Results = defaultdict(lambda: defaultdict(list))
    for seed in seeds:
        drawn = np.random.default_rng(seed).permutation(len(pool))
        for size in SIZES:
            judge = trial(pretrained.set_params(random_state=seed), source, pool.take(drawn[:size]))
            record(results, ("Before 2011", size), judge(pool.take(drawn[-HELD_OUT:])))
            record(results, ("From 2011 on", size), judge(test))
    report(dict(sorted(results.items())), ["Tested on", "Loans"])
    order = np.random.default_rng(0).permutation(np.flatnonzero(early))
    held_out, training = np.split(order, [len(order) // 5])
    whole = TransferRegressor().fit(*columns(loans.take(training)))
    rows = (("At random, before 2011", held_out), ("From 2011 on", np.flatnonzero(~early)))
    print_markdown(
        [f"Held out from a fit on {len(training):,} SBA loans", "Loans", "R squared", "NLL", "90% coverage"],
        (
            [name, len(part), *(f"{v:.3f}" for v in measure("", whole, loans.take(part)).values())]
            for name, part in rows
        ),
    )


def record(results: Results, cell: tuple[Any, ...], found: dict[str, float]) -> None:
    for name, value in found.items():
        results[cell][name].append(value)


def report(results: Results, keys: list[str]) -> None:
    show(results, keys, MAIN, ("Transfer", "Target-only"))
    densities = [f"{regime} {what}" for what in ("NLL", "coverage") for regime in ("Transfer", "Target-only")]
    show(results, keys, ["Feature shift", "Label shift", "Fell back", *densities], ("Transfer NLL", "Target-only NLL"))


def show(results: Results, keys: list[str], names: Sequence[str], pair: tuple[str, str]) -> None:
    """Means over the seeds, and one paired difference with its 95% interval."""
    rows = []
    for cell, values in results.items():
        if all(name in values for name in names):
            gain = np.subtract(values[pair[0]], values[pair[1]])
            low, high = stats.ttest_1samp(gain, 0).confidence_interval()
            difference = f"{gain.mean():+.3f} ({low:+.3f} to {high:+.3f})"
            rows.append([*cell, *(f"{np.mean(values[name]):.3f}" for name in names), difference, (gain > 0).sum()])
    print_markdown([*keys, *names, " less ".join(pair), "Seeds above 0"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--only", choices=["simulated", "real"])
    arguments = parser.parse_args()
    for part in (simulated, real):
        if arguments.only in (None, part.__name__):
            part(range(arguments.first_seed, arguments.first_seed + arguments.seeds))
