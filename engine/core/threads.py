"""Sharing the cores between the loop, its reader and its writer."""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")


def read_ahead(items: Iterator[Item]) -> Generator[Item]:
    """Each item is made on another core while the one before it is worked on. None may be None."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item


def one_blas_thread() -> AbstractContextManager[Any]:
    """The loop's matrices are too thin to gain from BLAS threads, which spin between calls and so take whole cores."""
    return threadpool_limits(1, user_api="blas")


def end_to_end(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """`np.concatenate`, for a thread beside the loop: that one lets go of the interpreter's lock for every piece, and
    stalls the loop each time that it takes it back.
    """
    dtype = np.result_type(*{each.dtype for each in arrays})
    return np.frombuffer(bytearray().join([np.ascontiguousarray(each, dtype).data for each in arrays]), dtype)
