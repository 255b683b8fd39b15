"""How far a target portfolio lies from a source, before anything is trained."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from engine.core.protocols import Floats, Indices
from engine.models.loss.defaults import Defaults
from engine.stats.encoding import as_numbers, numbered_levels

_BINS = 10
_SMOOTHING = 0.5
_TAIL = 0.005
_DRAWS = 200
_MOST_DRAWN = 5000
_LEAST_OVERLAP = 0.3
_MANY_LOANS = 2000
_NOTABLE_LABEL_SHIFT = 0.1
_LARGE_FEATURE_SHIFT = 0.3


@dataclass(frozen=True)
class ShiftScores:
    """Kullback-Leibler divergences from source to target, after section 5.3 of "Transfer Learning for Loan Recovery
    Prediction under Distribution Shifts with Heterogeneous Feature Spaces".

    Each `*_by_chance` is the score that one in twenty samples of the source itself, of the target's size, would pass.
    `overlap` is the share of the target's features that the source has. `features` lists each shared feature's
    divergence and its weight in `feature_shift`.

    >>> from replay.recoveries import simulate_recoveries
    >>> pair = simulate_recoveries(2000, 300, shift="label")
    >>> scores = shift_scores(pair.source.drop("lgd"), pair.source["lgd"], pair.target.drop("lgd"), pair.target["lgd"])
    >>> scores.label_shift > scores.label_shift_by_chance, scores.overlap
    (True, 1.0)
    """

    feature_shift: float
    feature_shift_by_chance: float
    label_shift: float
    label_shift_by_chance: float
    overlap: float
    features: list[dict[str, Any]]
    source_only: list[str]
    target_only: list[str]
    advice: str


def shift_scores(
    source_features: Any,
    source_lgd: ArrayLike,
    target_features: Any,
    target_lgd: ArrayLike,
    *,
    source_weight: ArrayLike | None = None,
    target_weight: ArrayLike | None = None,
    seed: int = 0,
) -> ShiftScores:
    """The `ShiftScores` of two portfolios. It needs no JAX."""
    source = Defaults.of(source_features, source_lgd, source_weight)
    target = Defaults.of(target_features, target_lgd, target_weight)
    shared = [name for name in source.features.columns if name in target.features.columns]
    random, sample = np.random.default_rng(seed), min(len(target), _MOST_DRAWN)
    draws = random.choice(len(source), (_DRAWS, sample), p=source.weight / source.weight.sum())
    drawn_weight = target.relative_weight[random.permutation(len(target))[:sample]]

    def divergences(before: Indices, now: Indices) -> Floats:
        """The target's divergence, then that of each draw from the source."""
        cells = max(before.max(), now.max()) + 1
        counts = [np.bincount(now, target.relative_weight, cells)]
        counts += [np.bincount(before[rows], drawn_weight, cells) for rows in draws]
        reference = np.bincount(before, source.relative_weight, cells)
        used = reference + counts[0] > 0
        return rel_entr(_shares(reference[used]), _shares(np.array(counts)[:, used])).sum(axis=1)

    binned = [_bins(source.features[name], target.features[name]) for name in shared]
    by_feature = np.array([divergences(*pair) for pair in binned]).reshape(len(shared), _DRAWS + 1)
    relevance = np.array([_correlation_ratio(before, source) for before, _ in binned]) + 1e-12
    relevance /= relevance.sum()
    feature = relevance @ by_feature if shared else np.full(_DRAWS + 1, np.nan)
    label = divergences(_equal_bins(source.lgd, 0, 1), _equal_bins(target.lgd, 0, 1))
    feature_chance, label_chance = (float(np.quantile(scores[1:], 0.95)) for scores in (feature, label))
    overlap = len(shared) / target.features.width
    far_apart = feature[0] > max(feature_chance, _LARGE_FEATURE_SHIFT)
    listed = [
        {"feature": name, "divergence": float(score), "weight": float(weight)}
        for name, score, weight in zip(shared, by_feature[:, 0], relevance, strict=True)
    ]
    return ShiftScores(
        float(feature[0]),
        feature_chance,
        float(label[0]),
        label_chance,
        overlap,
        sorted(listed, key=lambda row: -row["divergence"] * row["weight"]),
        [name for name in source.features.columns if name not in shared],
        [name for name in target.features.columns if name not in shared],
        _advice(len(source), len(target), overlap, far_apart, label[0] > max(label_chance, _NOTABLE_LABEL_SHIFT)),
    )


def _shares(counts: np.ndarray) -> Floats:
    smoothed = counts + _SMOOTHING
    return smoothed / smoothed.sum(axis=-1, keepdims=True)


def _equal_bins(values: Floats, low: float, high: float) -> Indices:
    """Bins of equal width, with the tails in the end bins and gaps in one more."""
    return np.where(np.isnan(values), _BINS, np.searchsorted(np.linspace(low, high, _BINS + 1)[1:-1], values, "right"))


def _bins(before: pl.Series, now: pl.Series) -> tuple[Indices, Indices]:
    if before.dtype.is_numeric() and now.dtype.is_numeric():
        values = np.concatenate([as_numbers(before), as_numbers(now)])
        known = values[~np.isnan(values)]
        low, high = np.quantile(known, [_TAIL, 1 - _TAIL]) if len(known) else (0, 1)
        codes = _equal_bins(values, low, high)
    else:
        (names_before, codes_before), (names_now, codes_now) = numbered_levels(before), numbered_levels(now)
        level = np.unique([*names_before, "", *names_now, ""], return_inverse=True)[1]
        codes = np.concatenate([level[codes_before], level[len(names_before) + 1 + codes_now]])
        # The commonest levels keep a bin each. With hundreds of bins, a small target would look shifted by chance.
        shares = sum(np.bincount(part, minlength=len(level)) / len(part) for part in np.split(codes, [len(before)]))
        codes = np.minimum(np.argsort(np.argsort(-shares, kind="stable")), 2 * _BINS)[codes]
    return codes[: len(before)], codes[len(before) :]


def _correlation_ratio(bins: Indices, loans: Defaults) -> float:
    """The correlation of the loss with its mean in each bin, which serves categories and curved links alike."""
    excess = loans.lgd - np.average(loans.lgd, weights=loans.weight)
    totals, sums = np.bincount(bins, loans.weight), np.bincount(bins, loans.weight * excess)
    spread = loans.weight @ excess**2
    return float(np.sqrt((sums[totals > 0] ** 2 / totals[totals > 0]).sum() / spread)) if spread else 0.0


def _advice(source_loans: int, target_loans: int, overlap: float, far_apart: bool, label_shift: bool) -> str:
    if overlap < _LEAST_OVERLAP:
        return f"Transfer is unlikely to help: the source has under {_LEAST_OVERLAP:.0%} of the target's features."
    if target_loans >= min(_MANY_LOANS, source_loans):
        return "Transfer is unlikely to add much: the target has enough loans of its own, next to the source."
    if far_apart:
        return "Transfer is doubtful: the target's loans are unlike the source's. Compare it with a simple model."
    if label_shift:
        return "Transfer may help, but the losses are distributed differently: fine-tune, and do not use zero-shot."
    return "Transfer is likely to help: the target is small, and its losses are distributed like the source's."
