"""Waiting for a cluster that has gone away."""

import logging
import threading
import time
from collections.abc import Callable

from connectors.errors import EngineError
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.errors import Interruption
from connectors.kafka.probe import probe

_RETRY_SECONDS = 0.5


class Outages:
    """Starts a piece of work again after each interruption, until the cluster has been failing for too long."""

    def __init__(self, address: Address, access: Access, stop: threading.Event) -> None:
        self._address, self._access, self._stop = address, access, stop
        self._began: float | None = None

    @property
    def ongoing(self) -> bool:
        return self._began is not None

    def run(self, work: Callable[[], None]) -> None:
        """`work` makes its own clients, and calls `over` whenever it gets somewhere."""
        while not self._stop.is_set():
            try:
                if self.ongoing:
                    probe(self._address, self._access)
                return work()
            except Interruption as fault:
                self._wait(fault)

    def over(self) -> None:
        if self.ongoing:
            logging.getLogger(__name__).info("Kafka at %s is back.", self._address.cluster)
        self._began = None

    def _wait(self, fault: Interruption) -> None:
        if self._began is None:
            self._began = time.monotonic()
            logging.getLogger(__name__).warning("%s Trying again for %g seconds.", fault, self._access.patience)
        elif time.monotonic() - self._began > self._access.patience:
            raise EngineError(
                f"Gave up on Kafka after {self._access.patience:g} seconds (--broker-timeout). {fault} "
                "Nothing is lost: the same command goes on from where this one stopped."
            ) from fault
        time.sleep(_RETRY_SECONDS)
