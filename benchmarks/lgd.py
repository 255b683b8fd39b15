"""Each LGD learner alone and in each ensemble on real defaults; with --scale, the dynamic ensembles' speed."""

import argparse
import tracemalloc
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from lightgbm import LGBMRegressor

from benchmarks.common import print_markdown, real_data, timed
from engine.cli.lgd import describe_change, describe_table
from engine.commands.lgd.comparison import AVERAGE, MEAN, Candidate, Fold, forward_folds, predict_folds, rank
from engine.commands.lgd.reading import History, read_defaults
from engine.core.settings.lgd import ENSEMBLES, LEARNERS, CompareSettings
from engine.models.loss.catalogue import make_estimator
from engine.models.loss.defaults import Defaults

BOOKS: dict[str, dict[str, Any]] = {
    "sba_loans": {"originated": "approved", "defaulted": "charged_off", "weight": "weight"},
    "lending_club": {"originated": "issued", "closed": "repaid"},
}
PEER = ("LightGBM at its defaults", "single")
DYNAMIC = ("kmeans-distance", "bagging-distance", "meta-des", "feature-range")


def read(book: str, **settings: Any) -> tuple[History, CompareSettings]:
    chosen = CompareSettings.load(**BOOKS[book], **settings)
    return read_defaults(real_data(f"{book}.csv.gz"), chosen, dated=True), chosen


def peer(loans: Defaults, folds: list[Fold]) -> list[Any]:
    """It sees the categories as they are, and none of this project's encoding."""
    table = loans.features.with_columns(pl.col(pl.Categorical).cast(pl.String)).to_pandas()
    table = table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), "category"))
    return [
        LGBMRegressor(n_jobs=1, verbose=-1).fit(table.iloc[past], loans.lgd[past]).predict(table.iloc[test]).clip(0, 1)
        for past, test in folds
    ]


def study(book: str, learners: list[str]) -> None:
    history, settings = read(book, learners=learners)
    folds = forward_folds(history, settings.folds)
    by_fold = predict_folds(history, folds, settings)
    by_fold[PEER] = peer(history.loans, folds)
    results = {(row["learner"], row["ensemble"]): row for row in rank(history, folds, by_fold, PEER)["results"]}
    print(f"{book}: {describe_table(history.account)}\n")
    names = [name for name in ENSEMBLES if name != "average"]
    for title, cell in (
        ("MSE", lambda row: f"{row['mse']:.4f}"),
        ("MAE", lambda row: f"{row['mae']:.4f}"),
        ("Against itself alone", lambda row: describe_change(row["against_single"])),
    ):
        print_markdown(
            [title, *learners], ([name, *(cell(results[each, name]) for each in learners)] for name in names)
        )
    print_markdown(
        ["Learner", "Ensemble", "MSE", "Against LightGBM at its defaults"],
        (
            [*key, f"{row['mse']:.4f}", describe_change(row["against_reference"])]
            for place, (key, row) in enumerate(results.items())
            if place < 5 or key in (PEER, MEAN, AVERAGE) or key[0] == "lightgbm"
        ),
    )


def with_time() -> None:
    """LightGBM on the SBA loans, with the use of time chosen inside each fold, on its own latest training loans."""
    histories = {calendar: read("sba_loans", calendar=calendar)[0] for calendar in (False, True)}
    plain, choices = histories[False], list(product(histories, (None, 24, 12, 6)))
    folds, by_fold = forward_folds(plain, 5), defaultdict(list)

    def predict(choice: tuple[bool, int | None], fold: Fold, ensembles: Sequence[str]) -> dict[Candidate, list[Any]]:
        settings = CompareSettings.load(learners="lightgbm", ensembles=ensembles, lgd_half_life=choice[1])
        return predict_folds(histories[choice[0]], [fold], settings)

    for training, test in folds:
        earlier, latest = np.split(training, [len(training) - min(len(test), len(training) // 4)])
        inner = [predict(choice, (earlier, latest), ["single"])["lightgbm", "single"][0] for choice in choices]
        chosen = choices[np.argmin(((inner - plain.loans.lgd[latest]) ** 2).mean(axis=1))]
        print(f"Fold from {plain.defaulted[test[0]]}: calendar {chosen[0]}, half-life {chosen[1]}")
        for candidate, predicted in predict(
            chosen, (training, test), ["bagging", "bagging-distance", "meta-des"]
        ).items():
            by_fold[candidate] += predicted
    results = rank(plain, folds, {**by_fold, PEER: peer(plain.loans, folds)}, PEER)["results"]
    print_markdown(
        ["Learner", "Ensemble", "MSE", "Against LightGBM at its defaults", "Against itself alone"],
        (
            [
                row["learner"],
                row["ensemble"],
                f"{row['mse']:.4f}",
                *(describe_change(row[f"against_{other}"]) for other in ("reference", "single")),
            ]
            for row in results
        ),
    )


def scale(loans: int) -> None:
    history, settings = read("sba_loans")
    past, rows = history.loans, []
    many = past.features.sample(loans, with_replacement=True, seed=0)
    # Amounts are nudged so that no loan sits on a training loan, which would make the search easy.
    many = many.with_columns(pl.col("amount") * 1.1, pl.col("age_at_default").shuffle(seed=0))
    for name in DYNAMIC:
        ensemble = make_estimator("lightgbm", name, settings, 0).fit(past.features, past.lgd, past.weight)
        seconds = timed(lambda ensemble=ensemble: ensemble.predict(many))[1]
        tracemalloc.start()
        ensemble.predict(many)
        rows.append([name, f"{seconds:.1f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"])
        tracemalloc.stop()
    print_markdown(["Ensemble", f"Seconds for {loans:,} loans", "Peak MB of arrays"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", nargs="+", choices=list(BOOKS), default=list(BOOKS))
    parser.add_argument("--learners", nargs="+", choices=LEARNERS, default=list(LEARNERS))
    parser.add_argument("--scale", type=int, nargs="?", const=100_000, metavar="LOANS")
    parser.add_argument(
        "--with-time", action="store_true", help="Choose a half-life and calendar features in each fold."
    )
    arguments = parser.parse_args()
    if arguments.scale:
        scale(arguments.scale)
    elif arguments.with_time:
        with_time()
    else:
        for name in arguments.books:
            study(name, arguments.learners)
