"""Sharing the cores between the loop, its reader and its writer."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits


def one_blas_thread() -> AbstractContextManager[Any]:
    """The loop's matrices are too thin to gain from BLAS threads, which spin between calls and so take whole cores."""
    return threadpool_limits(1, user_api="blas")


def end_to_end(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """`np.concatenate`, for a thread beside the loop: that one lets go of the interpreter's lock for every piece, and
    stalls the loop each time that it takes it back.
    """
    dtype = np.result_type(*{each.dtype for each in arrays})
    return np.frombuffer(bytearray().join([np.ascontiguousarray(each, dtype).data for each in arrays]), dtype)
