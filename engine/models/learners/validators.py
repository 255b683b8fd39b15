"""From a validator's name in the settings to its splits of a sample."""

import logging

import numpy as np

from connectors.errors import InputError
from engine.core.protocols import Indices, Sample
from engine.core.settings.learning import LearningSettings
from engine.models.learners.arguments import borrower_column
from engine.stats.encoding import numbered_levels
from engine.stats.splitters.base import Partition, Split, SplitError, Splitter
from engine.stats.splitters.dob import DOBSCV, DOBWOE
from engine.stats.splitters.draws import Bootstrap, MonteCarlo
from engine.stats.splitters.folds import FuzzyKFold, KFold, LeaveOneOut, StochasticKFold, StratifiedKFold
from engine.stats.splitters.forward import ForwardSplit
from engine.stats.splitters.groups import StratifiedGroups, check_leakage
from engine.stats.splitters.reference import DBSCV1, DBSCV2, DBWOE2, MSSCV
from engine.stats.splitters.rscv import RSCV

MOST_LEFT_OUT = 2000
MOST_SPLITS = 5000
_NOISY_REPEATS = 5

_PARTITIONS: dict[str, type[Partition]] = {
    "kfold": KFold,
    "stratified": StratifiedKFold,
    "grouped": StratifiedGroups,
    "rscv": RSCV,
    "db-scv1": DBSCV1,
    "db-scv2": DBSCV2,
    "db-woe2": DBWOE2,
    "dob-scv": DOBSCV,
    "dob-woe": DOBWOE,
    "ms-scv": MSSCV,
}


def validator_name(sample: Sample, settings: LearningSettings) -> str:
    return settings.validator or ("grouped" if settings.borrower or sample.group is not None else "stratified")


def make_splitter(name: str, folds: int, repeats: int | None, seed: int, horizon: int = 12) -> Splitter:
    """Hold-outs and bootstraps draw `folds * repeats` times, and a plain hold-out takes one fold's share."""
    if name in _PARTITIONS:
        return _PARTITIONS[name](folds, n_repeats=repeats or 1, random_state=seed)
    repeats, stratified, fuzzy = repeats or _NOISY_REPEATS, "stratified" in name, "fuzzy" in name
    if "holdout" in name:
        return MonteCarlo(folds * repeats, test_size=1 / folds, stratified=stratified, fuzzy=fuzzy, random_state=seed)
    if "bootstrap" in name:
        return Bootstrap(
            folds * repeats,
            stratified=stratified,
            blend=".632+" if name.endswith("+") else ".632" if name.endswith("632") else None,
            random_state=seed,
        )
    if fuzzy:
        return FuzzyKFold("normal" if "normal" in name else "uniform", n_repeats=repeats, random_state=seed)
    if name == "stochastic":
        return StochasticKFold(n_repeats=repeats, random_state=seed)
    return ForwardSplit(folds, horizon=horizon) if name == "forward" else LeaveOneOut()


def borrowers(sample: Sample, settings: LearningSettings) -> Indices | None:
    """Each row's borrower as a number. A row that names none is a borrower of its own."""
    column = borrower_column(settings, sample.features.columns)
    if column is None:
        return sample.group
    names, codes = numbered_levels(sample.features[column])
    return np.where(codes == len(names), len(names) + np.arange(len(codes)), codes)


def split_sample(sample: Sample, settings: LearningSettings, seed: int) -> tuple[Splitter, list[Split]]:
    """The splits that can be trained on: those with both goods and bads."""
    name, borrower = validator_name(sample, settings), borrowers(sample, settings)
    splitter = make_splitter(name, settings.folds, settings.repeats, seed, getattr(settings, "horizon", 12))
    if name == "grouped" and borrower is None:
        raise InputError("The validator 'grouped' needs --borrower: the column that says whose loan each row is.")
    if name == "forward" and sample.vintage is None:
        raise InputError("The validator 'forward' needs dates. Name the date of origination with --originated.")
    if name == "leave-one-out" and len(sample) > MOST_LEFT_OUT:
        raise SplitError(f"Leave-one-out takes at most {MOST_LEFT_OUT:,} rows, not {len(sample):,}. Choose folds.")
    if splitter.n_splits * getattr(splitter, "n_repeats", 1) > MOST_SPLITS:
        raise InputError(f"--folds times --repeats is over the limit of {MOST_SPLITS:,} splits. Lower one.")
    groups = sample.vintage.astype("datetime64[D]") if name == "forward" and sample.vintage is not None else borrower
    features = sample.features.drop(borrower_column(settings, sample.features.columns) or [])
    splits = list(splitter.split(features if features.width else sample.bad, sample.bad, groups))
    if borrower is not None and name != "forward":
        _check_borrowers(borrower, splits, name)
    usable = [split for split in splits if has_both(sample, split[0])]
    if not usable:
        raise SplitError(f"No split by '{name}' has both goods and bads to train on. Give more loans.")
    if name != "leave-one-out" and not any(has_both(sample, test) for _, test in usable):
        raise SplitError(f"No split by '{name}' has both goods and bads to test on. Ask for fewer folds.")
    if len(usable) < len(splits):
        skipped = len(splits) - len(usable)
        logging.getLogger(__name__).warning(
            "%d of %d splits lack goods or bads to train on, and are skipped.", skipped, len(splits)
        )
    return splitter, usable


def has_both(sample: Sample, rows: Indices) -> bool:
    return bool(0 < sample.bad[rows].sum() < len(rows))


def _check_borrowers(borrower: Indices, splits: list[Split], name: str) -> None:
    try:
        for train, test in splits:
            check_leakage(borrower, train, test)
    except InputError:
        logging.getLogger(__name__).warning(
            "The validator '%s' puts some borrowers on both sides of a split, which flatters flexible learners. "
            "--validator grouped does not.",
            name,
        )
