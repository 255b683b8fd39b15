"""Reading a source twice without giving its warnings twice."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def without_warnings(*packages: str) -> Iterator[None]:
    with ExitStack() as restore:
        for logger in map(logging.getLogger, packages):
            restore.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield
