"""What the server tells Prometheus. The counts are plain numbers, since the client's own would slow each request."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from engine.commands.serve.champion import Champion

_PREFIX = "vintage_engine_"
_SECONDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)


class Metrics:
    def __init__(self, champion: Champion) -> None:
        self._champion, self._statuses = champion, Counter({200: 0})
        self._buckets, self._seconds, self._scores = [0] * (len(_SECONDS) + 1), 0.0, 0

    def count(self, status: int, scores: int, seconds: float) -> None:
        self._statuses[status] += 1
        self._buckets[bisect_left(_SECONDS, seconds)] += 1
        self._seconds += seconds
        self._scores += scores

    def collect(self) -> Iterator[Any]:
        requests = CounterMetricFamily(_PREFIX + "requests", "Requests to /score.", labels=["status"])
        for status, count in sorted(self._statuses.items()):
            requests.add_metric([str(status)], count)
        yield requests
        buckets = list(zip([*map(str, _SECONDS), "+Inf"], accumulate(self._buckets), strict=True))
        yield HistogramMetricFamily(_PREFIX + "request_seconds", "Time to answer /score.", buckets, self._seconds)
        yield CounterMetricFamily(_PREFIX + "scores", "Loans scored.", self._scores)
        champion = self._champion
        yield CounterMetricFamily(_PREFIX + "model_changes", "Changes of champion.", champion.changes)
        yield GaugeMetricFamily(_PREFIX + "following", "0 while new champions cannot be seen.", champion.following)
        if scorer := champion.scorer:
            model = GaugeMetricFamily(_PREFIX + "model", "The model that scores.", labels=["name"])
            model.add_metric([scorer.name], 1)
            yield model
            meaning = "Loans with a level that this model never saw."
            unseen = CounterMetricFamily(_PREFIX + "unseen_levels", meaning, labels=["feature"])
            for feature, count in sorted(scorer.unseen_levels.copy().items()):
                unseen.add_metric([feature], count)
            yield unseen
        if champion.published:
            age = time.time() - champion.published
            yield GaugeMetricFamily(_PREFIX + "model_age_seconds", "Time since the model was published.", age)
