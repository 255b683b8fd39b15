"""What a live process tells Prometheus."""

import logging
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from connectors.errors import EngineError
from connectors.kafka.cluster import Partition
from connectors.kafka.errors import RegistryDown
from connectors.kafka.outage import Outages

_PREFIX = "vintage_engine_"
_RATE_SECONDS = 10
_EPOCH = date(1970, 1, 1)


@dataclass(eq=False)
class Metrics:
    """The loop sets these, and a scrape reads them from another thread. Alarms and late events count the whole run."""

    outages: Outages
    has_registry: bool
    events: int = 0
    scores: int = 0
    rejected: int = 0
    alarms: int | None = None
    late: int | None = None
    waiting: int | None = None
    skipped: int | None = None
    held: float | None = None
    lags: Mapping[Partition, int] = field(default_factory=dict)
    watermark: date | None = None
    model_made: float | None = None
    _recent: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=_RATE_SECONDS + 1))

    def count(self, events: int, rejected: int) -> None:
        self.events += events
        self.rejected += rejected
        second = int(time.monotonic())
        if self._recent and self._recent[-1][0] == second:
            self._recent[-1] = second, self._recent[-1][1] + events
        else:
            self._recent.append((second, events))

    @property
    def rate(self) -> float:
        """Events a second, over the last whole seconds."""
        now = int(time.monotonic())
        return sum(count for second, count in list(self._recent) if 0 < now - second <= _RATE_SECONDS) / _RATE_SECONDS

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        model_age = time.time() - self.model_made if self.model_made else None
        event_time = (self.watermark - _EPOCH).total_seconds() if self.watermark else None
        fault = self.outages.fault
        registry_down = isinstance(fault, RegistryDown)
        counters = {
            "events": ("Messages read.", self.events),
            "scores": ("Loans scored.", self.scores),
            "rejected": ("Messages that were rejected.", self.rejected),
            "late_events": ("Events that came after their tick had closed.", self.late),
            "skipped_offsets": ("Offsets that aged out before they were read.", self.skipped),
            "alarms": ("Drift alarms.", self.alarms),
        }
        gauges = {
            "broker_up": ("0 while the cluster is failing.", int(fault is None or registry_down)),
            "registry_up": ("0 while the registry is failing.", int(not registry_down) if self.has_registry else None),
            "clock_held_seconds": ("For how long events of a later tick have been waiting.", self.held),
            "waiting_events": ("Events that wait for their tick, or for their loan.", self.waiting),
            "events_per_second": (f"Messages read a second, over {_RATE_SECONDS} seconds.", self.rate),
            "model_age_seconds": ("Time since the model was published.", model_age),
            "watermark_seconds": ("Event time, since 1970.", event_time),
        }
        for family, figures in ((CounterMetricFamily, counters), (GaugeMetricFamily, gauges)):
            for name, (meaning, value) in figures.items():
                if value is not None:
                    yield family(_PREFIX + name, meaning, value=value)
        labels = ["partition", "topic"] if len(self.outages.address.topics) > 1 else ["partition"]
        lag = GaugeMetricFamily(_PREFIX + "lag", "Offsets not yet read.", labels=labels)
        for partition, offsets in self.lags.items():
            lag.add_metric([str(partition.number), partition.topic][: len(labels)], offsets)
        yield lag


@contextmanager
def served(metrics: Metrics, host: str, port: int | None) -> Iterator[None]:
    """Serve the metrics while the block runs, if there is a port."""
    if port is None:
        yield
        return
    from prometheus_client import CollectorRegistry, start_http_server

    registry = CollectorRegistry()
    registry.register(metrics)
    try:
        server, _ = start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        raise EngineError(
            f"Cannot serve metrics on {host}:{port}: {getattr(error, 'strerror', None) or error}. "
            "Choose another --metrics-port or --metrics-host."
        ) from error
    logging.getLogger(__name__).info("Metrics are at http://%s:%s/metrics", *server.server_address[:2])
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
