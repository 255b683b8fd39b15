"""Sharing the cores between the loop, its reader and its writer."""

from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import threadpool_limits


def one_blas_thread() -> AbstractContextManager[Any]:
    """The loop's matrices are too thin to gain from BLAS threads, which spin between calls and so take whole cores."""
    return threadpool_limits(1, user_api="blas")
