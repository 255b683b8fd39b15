"""Month ends map to month ends, by one rule for ordinals and for dates."""

from datetime import date, timedelta

import pandas as pd
import polars as pl
import pytest

from engine.core.dates import Horizon, ordinal, ordinals
from replay.months import months_later

DAYS = pl.date_range(date(2019, 1, 1), date(2021, 3, 31), eager=True)


@pytest.mark.parametrize("month_ends", [True, False])
@pytest.mark.parametrize("months", [1, 6, 12, 13])
def test_a_horizon_ends_on_the_day_that_pandas_gives(months, month_ends):
    made = pd.DatetimeIndex(DAYS.to_numpy())
    plain, last = made + pd.DateOffset(months=months), made + pd.offsets.MonthEnd(months)
    ends = pl.Series(plain.where(~made.is_month_end, last) if month_ends else plain).cast(pl.Date)
    assert months_later(DAYS, months, month_ends).to_list() == ends.to_list()

    horizon, originated = Horizon(months, month_ends), ordinals(DAYS)
    assert (horizon.age(originated, ordinals(ends)) <= horizon.span).all()
    assert (horizon.age(originated, ordinals(ends.dt.offset_by("1d"))) > horizon.span).all()
    for as_of in DAYS[400:]:
        mature = originated < horizon.first_immature(as_of)
        assert (mature == (ends <= as_of).to_numpy()).all()
        assert (mature == (horizon.seen(originated, ordinal(as_of + timedelta(1))) >= horizon.span)).all()


def test_from_one_month_end_to_another_is_whole_months():
    ends = ordinals(DAYS.filter(DAYS.dt.month_end() == DAYS))
    assert Horizon(12).age(ends[:-5], ends[5:]).tolist() == [5 * 31] * (len(ends) - 5)
