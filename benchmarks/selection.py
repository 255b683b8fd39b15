"""The selection study of Alonso and Escot (2025): which validator ranks 63 logistic regressions as the truth does?

python -m benchmarks.selection [--samples N] [--repeats N]    the study
python -m benchmarks.selection --cost                         DOB-WOE's time on Taiwan, against the fits that it feeds
"""

import argparse
import tracemalloc
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import polars as pl
from scipy import stats
from scipy.special import expit

from benchmarks.common import on_every_core, print_markdown, real_data, timed
from connectors.tables import Roles, read_table
from engine.core.protocols import Floats, Sample
from engine.core.settings.learning import LearningSettings
from engine.models.learners.catalogue import make_learner
from engine.models.learners.validators import make_splitter
from engine.stats.encoding import Encoding
from engine.stats.metrics import gini
from engine.stats.splitters.base import Split
from engine.validation import DOBWOE, Bootstrap, aic, bic

# Selection errors from table A2 of the paper: Taiwan, German, Australian, Lending Club 2009.
PAPER = {
    ("dob-woe", 10): (0.1006, 0.1120, 0.1183, 0.3337),
    ("dob-scv", 10): (0.1022, 0.1129, 0.1184, 0.3424),
    ("db-scv1", 10): (0.1073, 0.1127, 0.1200, 0.3462),
    ("db-scv2", 10): (0.1075, 0.1116, 0.1224, 0.3500),
    ("db-woe2", 10): (0.1068, 0.1112, 0.1232, 0.3473),
    ("stratified", 10): (0.1084, 0.1131, 0.1203, 0.3466),
    ("kfold", 10): (0.1089, 0.1132, 0.1204, 0.3490),
    ("rscv", 10): (0.1084, 0.1131, 0.1209, 0.3481),
    ("stochastic", 0): (0.1093, 0.1137, 0.1212, 0.3497),
    ("fuzzy", 0): (0.1095, 0.1139, 0.1204, 0.3521),
    ("leave-one-out", 0): (0.1061, 0.1204, 0.1181, 0.3605),
    ("holdout", 5): (0.1116, 0.1144, 0.1208, 0.3474),
    ("stratified-holdout", 5): (0.1122, 0.1142, 0.1220, 0.3478),
    ("fuzzy-holdout", 0): (0.1111, 0.1141, 0.1207, 0.3468),
    ("bootstrap", 0): (0.1140, 0.1158, 0.1248, 0.3497),
    ("bootstrap-632", 0): (0.1142, 0.1156, 0.1248, 0.3501),
    ("bootstrap-632+", 0): (0.1137, 0.1159, 0.1250, 0.3507),
    ("stratified-bootstrap", 0): (0.1138, 0.1158, 0.1245, 0.3494),
    ("ms-scv", 10): (0.2236, 0.1237, 0.1229, 0.4173),
    ("ms-scv", 5): (0.2529, 0.1483, 0.1324, 0.4544),
    ("aic", 0): (0.8769, 0.8893, 0.8744, 0.6850),
    ("bic", 0): (0.7797, 0.8012, 0.8324, 0.4678),
}
BASELINE = ("stratified", 10)
_RIDGE, _NEWTON_STEPS, _CONVERGED = 1e-2, 15, 0.05


@dataclass(frozen=True)
class Population:
    name: str
    features: pl.DataFrame
    bad: np.ndarray
    sample_size: int


def populations() -> Iterator[Population]:
    def undated(name: str, file: str, outcome: str, size: int, codes: str = "", ignore: str = "") -> Population:
        frame = read_table(
            real_data(file), Roles(categorical=codes.split(), flags=[outcome], ignore=ignore.split())
        ).frame
        return Population(name, frame.drop(outcome), frame[outcome].to_numpy(), size)

    yield undated(
        "Taiwan", "taiwan_credit_card.csv.gz", "default_payment_next_month", 3000, "SEX EDUCATION MARRIAGE", "ID"
    )
    yield undated("German", "german_credit.csv", "bad", 500)
    yield undated("Australian", "australian_credit.csv", "class", 230, "A1 A4 A5 A6 A8 A9 A11 A12")
    # Weights of evidence come from all rows, so 700 postcodes would give the outcome away.
    roles = Roles(dates=["issued", "defaulted"], ignore=["loan_id", "repaid", "lgd", "zip_code"])
    loans = read_table(real_data("lending_club.csv.gz"), roles).frame.filter(pl.col("issued").dt.year() == 2009)
    varied = [column for column in loans.drop("issued", "defaulted") if column.n_unique() > 1]
    yield Population("Lending Club 2009", pl.DataFrame(varied), loans["defaulted"].is_not_null().to_numpy(), 500)


def design(population: Population) -> Floats:
    """A column of ones, then each feature standardised: categories as weights of evidence, nulls as the median."""
    matrix = Encoding.fit(population.features, population.bad)[0].matrix(population.features)
    matrix = np.where(np.isnan(matrix), np.nanmedian(matrix, axis=0), matrix)
    return np.column_stack([np.ones(len(matrix)), stats.zscore(matrix)])


def model_set(matrix: Floats, bad: np.ndarray) -> list[list[int]]:
    """The columns of 63 models: all, the odd, the even or none of each third of the features, ordered by AIC."""
    alone = [aic(bad, expit(matrix[:, [0, j]] @ fit(matrix[:, [0, j]], bad)), 2) for j in range(1, matrix.shape[1])]
    thirds = [third.tolist() for third in np.array_split(np.argsort(alone) + 1, 3)]
    choices = product(*(([], third, third[::2], third[1::2]) for third in thirds))
    return [[0, *top, *middle, *bottom] for top, middle, bottom in choices][1:]


def fit(matrix: Floats, bad: np.ndarray) -> Floats:
    return fit_many(matrix, bad, np.ones((1, len(bad)), dtype=np.float32), np.zeros(matrix.shape[1]), 1e-3)[0]


def fit_many(
    matrix: Floats, bad: np.ndarray, counts: np.ndarray, start: Floats, converged: float = _CONVERGED
) -> Floats:
    """Batched Newton steps: a logistic regression for each row of `counts`, which says how often it uses each loan."""
    x, size = matrix.astype(np.float32), matrix.shape[1]
    upper, lower = np.triu_indices(size)
    products, signs = x[:, upper] * x[:, lower], np.where(bad, 1, -1).astype(np.float32)
    coefficients, active = np.tile(start, (len(counts), 1)), np.arange(len(counts))
    for _ in range(_NEWTON_STEPS):
        with np.errstate(invalid="ignore"):  # BLAS can raise the flag on finite input; the result is checked below
            centred = np.tanh((coefficients[active] / 2).astype(np.float32) @ x.T)  # 2 * PD - 1
        gradient = (counts * (signs - centred)) @ x / 2 - _RIDGE * coefficients[active]
        hessian = np.empty((len(active), size, size))
        hessian[:, upper, lower] = hessian[:, lower, upper] = (counts * (1 - centred * centred)) @ products / 4
        step = np.linalg.solve(hessian + _RIDGE * np.eye(size), gradient[..., None])[..., 0]
        length = np.abs(step).max(axis=1)
        coefficients[active] += step / np.maximum(length, 1)[:, None]
        # Newton's error after a step is of the order of the step's square.
        active, counts = active[length > converged], counts[length > converged]
        if not len(active):
            break
    return np.asarray_chkfinite(coefficients)


class Splits:
    """All the splits of one sample, so that a model is fitted and tested on them at once."""

    def __init__(self, splits: list[Split], bad: np.ndarray) -> None:
        self.bad = bad
        self.counts = np.array([np.bincount(train, minlength=len(bad)) for train, _ in splits], dtype=np.float32)
        self.goods, self.bads = (np.nonzero((self.counts == 0) & side) for side in (~bad, bad))

    def ginis(self, matrix: Floats, start: Floats) -> Floats:
        scores = fit_many(matrix, self.bad, self.counts, start).astype(np.float32) @ matrix.T.astype(np.float32)
        # Each split's scores get a stretch of the number line to themselves, so one sort ranks them all.
        stretch = 2.0 ** np.ceil(np.log2(2 * np.abs(scores).max() + 1))
        goods, bads = (np.sort(scores[where] + where[0] * stretch) for where in (self.goods, self.bads))
        below = (np.searchsorted(goods, bads, "left") + np.searchsorted(goods, bads, "right")) / 2
        good_count, bad_count = (np.bincount(where[0], minlength=len(scores)) for where in (self.goods, self.bads))
        ordered = np.bincount(self.bads[0], below, len(scores)) - bad_count * (np.cumsum(good_count) - good_count)
        return 2 * ordered / np.where(good_count * bad_count, good_count * bad_count, np.nan) - 1


def left_out_scores(matrix: Floats, bad: np.ndarray, coefficients: Floats) -> Floats:
    """Each loan's log-odds after one Newton step towards the fit without it (Pregibon, 1981)."""
    pd = expit(matrix @ coefficients)
    hessian = (matrix.T * pd * (1 - pd)) @ matrix + _RIDGE * np.eye(len(coefficients))
    reach = (np.linalg.solve(hessian, matrix.T).T * matrix).sum(axis=1)
    return matrix @ coefficients - reach * (bad - pd) / (1 - reach * pd * (1 - pd))


def kendall_distance(one: Floats, other: Floats) -> float:
    """The share of pairs that two rankings order differently."""
    opposed = np.subtract.outer(one, one) * np.subtract.outer(other, other) < 0
    return float(opposed.sum() / (len(one) * (len(one) - 1)))


def experiment(population: Population, matrix: Floats, models: list[list[int]], repeats: int, seed: int) -> list[float]:
    """Each validator's selection error on one sample. The rest of the population gives the true ranking."""
    rows, rest = np.split(np.random.default_rng(seed).permutation(len(matrix)), [population.sample_size])
    features, bad = population.features[rows], population.bad[rows]
    splits: list[Split] = []
    places, splitters = {}, {}
    for name, folds in PAPER:
        if name not in ("aic", "bic", "leave-one-out"):
            # Hold-outs and bootstraps get as many fits as ten folds do.
            scale = 10 // folds if "holdout" in name and folds else 1
            splitters[name, folds] = splitter = make_splitter(name, folds or 10, repeats * scale, seed)
            own = [] if "632" in name else list(splitter.split(features, bad))
            places[name, folds] = slice(len(splits), len(splits) + len(own)) if own else places["bootstrap", 0]
            splits += own
    batch, truth, estimates = Splits(splits, bad), [], []
    for columns in models:
        x = matrix[np.ix_(rows, columns)]
        coefficients = fit(x, bad)
        truth.append(gini(population.bad[rest], matrix[np.ix_(rest, columns)] @ coefficients))
        pd, ginis = expit(x @ coefficients), batch.ginis(x, coefficients)
        figures = {validator: float(np.nanmean(ginis[place])) for validator, place in places.items()}
        for validator, splitter in splitters.items():
            if isinstance(splitter, Bootstrap) and splitter.blend:
                figures[validator] = splitter.estimate(figures[validator], gini(bad, pd), 0)
        figures["aic", 0], figures["bic", 0] = -aic(bad, pd, len(columns)), -bic(bad, pd, len(columns))
        figures["leave-one-out", 0] = gini(bad, left_out_scores(x, bad, coefficients))
        estimates.append([figures[validator] for validator in PAPER])
    return [kendall_distance(np.array(truth), column) for column in np.transpose(estimates)]


def study(samples: int, repeats: int) -> None:
    errors = {}
    for population in populations():
        matrix = design(population)
        models = model_set(matrix, population.bad)
        errors[population.name] = np.array(
            on_every_core(partial(experiment, population, matrix, models, repeats), range(samples))
        )
    pooled = np.concatenate(list(errors.values()))
    gaps = pooled - pooled[:, [list(PAPER).index(BASELINE)]]
    rows = []
    for at, ((name, folds), printed) in enumerate(PAPER.items()):
        cells = [
            f"{own[:, at].mean():.3f} ± {stats.sem(own[:, at]):.3f} ({figure:.3f})"
            for own, figure in zip(errors.values(), printed, strict=True)
        ]
        test = ["", ""]
        if gaps[:, at].any():
            p_value = stats.wilcoxon(gaps[:, at]).pvalue
            test = [
                f"{gaps[:, at].mean():+.4f} ± {stats.sem(gaps[:, at]):.4f}",
                f"{p_value:.3f}" if p_value >= 0.001 else "<0.001",
            ]
        rows.append([f"`{name}`" + (f", {folds}" if folds else ""), *cells, *test])
    print(f"Selection error ± standard error (the paper's): {samples} samples, {repeats} repeats\n")
    print_markdown(["Validator, folds", *errors, "Gap to stratified", "Wilcoxon p"], rows)


def cost() -> None:
    from lightgbm import LGBMClassifier

    taiwan = next(populations())
    sample, matrix = Sample.of(taiwan.features, taiwan.bad), design(taiwan)[:, 1:]
    learner = make_learner(LearningSettings(learner="lightgbm"))
    splits, splitting = timed(lambda: list(DOBWOE(10).split(taiwan.features, taiwan.bad)))
    _, own = timed(lambda: [learner.fit(sample.take(train), 0) for train, _ in splits])
    _, stock = timed(
        lambda: [LGBMClassifier(verbose=-1, n_jobs=1).fit(matrix[train], taiwan.bad[train]) for train, _ in splits]
    )
    tracemalloc.start()
    next(DOBWOE(10).split(taiwan.features, taiwan.bad))
    peak = tracemalloc.get_traced_memory()[1]
    print_markdown(
        ["DOB-WOE, 10 folds", "Its peak memory", "Ten fits of `lightgbm`", "Ten fits with LightGBM's own defaults"],
        [[f"{splitting:.2f} s", f"{peak / 1e6:.0f} MB", f"{own:.2f} s", f"{stock:.2f} s"]],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cost", action="store_true")
    arguments = parser.parse_args()
    if arguments.cost:
        cost()
    else:
        study(arguments.samples, arguments.repeats)
