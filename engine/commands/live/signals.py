"""Stopping at a clean point when asked to."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that the first SIGTERM or Ctrl-C sets. A second one has its usual effect."""
    stop = threading.Event()
    # Only the main thread may handle signals.
    usual = {number: signal.getsignal(number) for number in _SIGNALS}
    if threading.current_thread() is not threading.main_thread():
        usual = {}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def request(*_: object) -> None:
        restore()
        stop.set()

    for number in usual:
        signal.signal(number, request)
    try:
        yield stop
    finally:
        restore()
