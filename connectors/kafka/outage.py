"""Waiting for a cluster, or a schema registry, that has gone away."""

import logging
import threading
import time
from collections.abc import Callable

from connectors.errors import EngineError
from connectors.kafka.access import Access
from connectors.kafka.address import Address
from connectors.kafka.errors import Interruption, RegistryDown
from connectors.kafka.probe import probe
from connectors.kafka.registry import Registry

_RETRY_SECONDS = 0.5


class Outages:
    """Starts a piece of work again after each interruption, until that has gone on for too long."""

    def __init__(self, address: Address, access: Access, stop: threading.Event, registry: Registry | None) -> None:
        self.address, self._access, self._stop, self._registry = address, access, stop, registry
        self._began = 0.0
        #: What is failing, if anything is.
        self.fault: Interruption | None = None

    def run(self, work: Callable[[], object]) -> None:
        """`work` makes its own clients, and calls `over` whenever it gets somewhere."""
        while not self._stop.is_set():
            try:
                if isinstance(self.fault, RegistryDown) and self._registry:
                    self._registry.ask_again()
                elif self.fault:
                    probe(self.address, self._access)
                work()
                return
            except Interruption as fault:
                self._wait(fault)

    def over(self) -> None:
        if self.fault:
            logging.getLogger(__name__).info("Going on: %s is back.", self.fault.service)
        self.fault = None

    def _wait(self, fault: Interruption) -> None:
        if self.fault is None or self.fault.service != fault.service:
            self._began = self._began if self.fault else time.monotonic()
            logging.getLogger(__name__).warning("%s Trying again for %g seconds.", fault, self._access.patience)
        self.fault = fault
        if time.monotonic() - self._began > self._access.patience:
            raise EngineError(
                f"Gave up on {fault.service} after {self._access.patience:g} seconds (--broker-timeout). {fault} "
                "Nothing is lost: the same command goes on from where this one stopped."
            ) from fault
        self._stop.wait(_RETRY_SECONDS)
