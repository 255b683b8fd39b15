"""Fine bins, which are kept from one fit to the next for as long as they suit the loans."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from connectors.tables.words import repeated_words
from engine.core.protocols import Floats
from engine.models.scorecard.joint import INTERVALS, fine_bins
from engine.stats.bins import Arrays, Bins, Codes, Groups, Intervals, bins_from_dict
from engine.stats.metrics import psi

# A number is cut again when its PSI passes the first, and levels are listed again when this share of rows is new.
_MOVED, _NEW_LEVELS = 0.1, 0.005


@dataclass(frozen=True)
class Binning:
    """For each feature its bins, a level to a bin; and for a number, the share of rows in each when it was cut."""

    bins: Mapping[str, Bins] = field(default_factory=dict)
    shares: Mapping[str, Floats] = field(default_factory=dict)

    def codes(self, arrays: Arrays) -> dict[str, Codes]:
        return {name: bins.assign_array(arrays[name]) for name, bins in self.bins.items()}

    def updated(
        self,
        arrays: Arrays,
        own: Mapping[str, Bins] | None = None,
        specials: Mapping[str, Sequence[float]] | None = None,
    ) -> tuple[Binning, dict[str, Codes]]:
        """Bins that suit these rows, and each row's bin. A user's `own` bins are taken as they are."""
        bins, shares, codes = {}, {}, {}
        for name, values in sorted(arrays.items()):
            kept, share = (own or {}).get(name, self.bins.get(name)), self.shares.get(name)
            placed = None if kept is None else kept.assign_array(values)
            if kept is None or placed is None or not (name in (own or {}) or _suits(kept, share, values, placed)):
                kept = fine_bins(values, tuple((specials or {}).get(name, ())))
                placed = kept.assign_array(values)
                share = np.bincount(placed, minlength=len(kept)) / len(placed) if isinstance(kept, Intervals) else None
            bins[name], codes[name] = kept, placed
            if share is not None:
                shares[name] = share
        return Binning(bins, shares), codes

    def to_dict(self) -> dict[str, Any]:
        return {"bins": {name: own.to_dict() for name, own in self.bins.items()}, "shares": dict(self.shares)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Binning:
        bins = {name: bins_from_dict(own) for name, own in sorted(data["bins"].items())}
        return cls(bins, {name: np.array(own, dtype=np.float64) for name, own in data["shares"].items()})


def _suits(bins: Bins, shares: Floats | None, values: NDArray[Any], codes: Codes) -> bool:
    if isinstance(bins, Groups):
        # Among a few levels, even a rare new one may be a new product or channel.
        new = np.count_nonzero(codes == bins.unseen)
        return bool(new <= (_NEW_LEVELS * len(codes) if len(bins) > INTERVALS else 0))
    if shares is None or psi(shares, np.bincount(codes, minlength=len(bins))) > _MOVED:
        return False
    if 2 * len(bins.cuts) >= INTERVALS:
        return set(repeated_words(values)) <= set(bins.words)
    # A number with few values may have gained one, which no share shows.
    fresh = fine_bins(values, bins.specials)
    return len(fresh) <= len(bins) + len(bins.cuts) // 4


def carried_over(effects: Floats, old: Bins, new: Bins) -> Floats:
    """Figures by the old bins, for the new ones. A bin that is new gets zero."""
    if old is new or old == new:
        return effects
    by_label = dict(zip(old.labels, effects.tolist(), strict=True))
    carried = np.array([by_label.get(label, 0.0) for label in new.labels])
    if isinstance(old, Intervals) and isinstance(new, Intervals):
        carried[: len(new.cuts) + 1] = effects.take(np.searchsorted(old.cuts, (-np.inf, *new.cuts), side="right"))
    return carried
