"""Which features lie behind a surprise in defaults."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from engine.core.dates import MONTH, month_start
from engine.loop.book.sampling import draw
from engine.loop.book.vintages import Vintages
from engine.loop.detectors.defaults import Tally
from engine.loop.detectors.population import frozen_bins, label_of
from engine.loop.journal import rounded
from engine.stats.bins import Bins
from engine.stats.homogeneity import same_shares_p_value
from engine.stats.woe import sums
from policies import Window

_MOST_NAMED, _GOODS = 3, 4_000


def features_behind(vintages: Vintages, tally: Tally, known: Mapping[str, Bins]) -> list[dict[str, Any]]:
    """The features across whose values the surprise is least even, each with its most surprising segment."""
    window = Window(month_start(tally.first // MONTH), month_start(-(-tally.end // MONTH)))
    drawn = draw(vintages, window, since=tally.since, goods=_GOODS)
    sample, pd = drawn.sample, np.nan_to_num(vintages.ledger["pd"].take(drawn.rows))
    bad = np.flatnonzero(sample.bad & (pd > 0))
    if not len(bad):
        return []
    seen, expected, found = sample.weight.take(bad), sample.weight * sample.observed * pd, []
    features = vintages.ledger.features[drawn.rows].arrays()
    for name, values in features.items():
        bins = known[name] if name in known else frozen_bins(values)
        codes = bins.assign_array(values)
        own, due = sums(codes.take(bad), seen, len(bins)), sums(codes, expected, len(bins))
        p_value = same_shares_p_value(own, seen.sum() / tally.unit, due, float(len(sample))) * len(features)
        surprise = np.sign(tally.ratio - 1) * (own - due * own.sum() / due.sum()) / np.sqrt(due + tally.unit)
        at = int(surprise.round(9).argmax())
        ratio = rounded(own[at] / due[at] if due[at] else np.nan)
        found.append((rounded(min(1.0, p_value)), -abs(ratio - 1) if due[at] else -1.0, name, bins, at, ratio))
    return [
        {"feature": name, "segment": label_of(bins, at), "ratio": ratio, "p_value": p_value}
        for p_value, _, name, bins, at, ratio in sorted(found)[:_MOST_NAMED]
    ]


def in_words(named: list[dict[str, Any]]) -> str:
    clear = [
        f"{each['feature']} {each['segment']} ({each['ratio']:.1f} times)" for each in named if each["p_value"] < 0.05
    ]
    return "; most of all with " + ", ".join(clear) if clear else "; no one feature stands out"
