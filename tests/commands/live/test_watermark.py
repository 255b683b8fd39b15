import json
import random
from datetime import date, timedelta

import numpy as np

from engine.commands.live.watermark import Watermark


def observe(mark, partition, *days):
    return mark.observe(partition, np.array(days, dtype="datetime64[D]"))


def test_the_slowest_partition_holds_time_back():
    mark = Watermark()
    observe(mark, 0, *["2020-05-01"] * 3)
    assert mark.slowest([0, 1]) is None
    observe(mark, 1, "2020-02-01", "2020-02-02", "2020-02-03")
    assert mark.slowest([0, 1]) == date(2020, 2, 1)
    assert mark.slowest([0]) == date(2020, 5, 1)


def test_a_wild_date_moves_nothing_first_last_or_between():
    for place in range(6):
        days = ["2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04", "2020-01-05"]
        days.insert(place, "2025-06-01")
        mark = Watermark()
        wild = observe(mark, 0, *days)
        assert mark.slowest([0]) <= mark.latest() == date(2020, 1, 5)
        assert wild + observe(mark, 0, "2020-01-06", "2020-01-06") == [date(2025, 6, 1)]


def test_a_real_gap_is_believed_once_three_events_agree():
    mark = Watermark()
    for partition in range(3):
        assert mark.latest(known=date(2014, 8, 1)) == date(2014, 8, 1)
        observe(mark, partition, "2020-01-10")
    assert mark.latest(known=date(2014, 8, 1)) == date(2020, 1, 10)


def test_a_late_event_does_not_turn_time_back():
    mark = Watermark()
    assert observe(mark, 0, *["2020-05-01"] * 3, "2010-01-01", "NaT", "2020-05-01") == []
    assert mark.slowest([0]) == date(2020, 5, 1)


def test_batches_and_restarts_change_nothing():
    rng = random.Random(1)
    days = [date(2000, 1, 1) + timedelta(number + rng.choice([0, 0, 0, -40, 4000])) for number in range(400)]
    whole = Watermark()
    wild = observe(whole, 0, *days)
    mark, found = Watermark(), []
    while days:
        count = rng.randrange(4)
        found += observe(mark, 0, *days[:count])
        days = days[count:]
        mark = Watermark(json.loads(json.dumps(mark.to_dict())))
    assert (mark.to_dict(), found) == (whole.to_dict(), wild)
