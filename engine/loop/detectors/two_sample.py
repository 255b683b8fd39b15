"""The two-sample tests as a run's detectors."""

import polars as pl
from numpy.typing import ArrayLike

from connectors.errors import InputError, suggestion
from engine.stats.shift.base import FEWEST_LOANS, Loans, Shift, aligned, strongest
from engine.stats.shift.univariate import feature_shifts

NAMES = ("ks", "mmd", "autoencoder")


def detect(
    name: str,
    reference: pl.DataFrame,
    current: pl.DataFrame,
    reference_weight: ArrayLike | None = None,
    current_weight: ArrayLike | None = None,
    seed: int = 0,
) -> list[Shift]:
    """Compare the features that two frames share: "ks" gives a result for each, "mmd" and "autoencoder" one for all.

    There is no result when a frame has under 20 loans.

    >>> old, new = pl.DataFrame({"ltv": range(60, 100)}), pl.DataFrame({"ltv": range(80, 120)})
    >>> [(shift.signal, shift.p_value < 0.001, shift.material) for shift in detect("ks", old, new)]
    [('ltv', True, True)]
    """
    if name not in NAMES:
        raise InputError(f"There is no shift test '{name}'.{suggestion(name, NAMES)} Choose from {', '.join(NAMES)}.")
    before, now = aligned(Loans.of(reference, reference_weight), Loans.of(current, current_weight))
    if min(len(before), len(now)) < FEWEST_LOANS or not before.features.width:
        return []
    if name == "ks":
        return feature_shifts(before, now)
    if name == "mmd":
        from engine.stats.shift.mmd import mmd_shifts

        return [strongest(mmd_shifts(before, now, seed))]
    from engine.stats.shift.autoencoder import autoencoder_shift

    return [autoencoder_shift(before, now, seed)]
