import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from engine.commands.report.grouping import sums_by


@pytest.mark.parametrize("rows", [0, 1, 50, 20_000])
@pytest.mark.parametrize("reach", [3, 400, 2**31 - 1])
def test_the_sums_are_those_of_polars(rows, reach):
    random = np.random.default_rng(rows)
    keys = {
        name: random.integers(-far, far, rows, np.int32) for name, far in zip("abc", (reach, 2, reach), strict=True)
    }
    values = {"weight": random.random(rows)}
    peer = pl.DataFrame(keys | values).group_by(*keys).agg(pl.len().cast(pl.Int64).alias("loans"), pl.sum("weight"))
    assert_frame_equal(sums_by(keys, values), peer.sort(*keys))
