import numpy as np
import pytest

from engine.core.threads import end_to_end


@pytest.mark.parametrize(
    "arrays",
    [
        [np.arange(9.0)[::2], np.zeros(0), np.array([np.nan])],
        [np.array([True, False]), np.array([True])],
        [np.arange(3, dtype=np.int32), np.array([2**40])],
        [np.zeros(0, np.uint8)],
    ],
)
def test_arrays_end_to_end_are_what_numpy_gives(arrays):
    np.testing.assert_array_equal(end_to_end(arrays), np.concatenate(arrays), strict=True)
