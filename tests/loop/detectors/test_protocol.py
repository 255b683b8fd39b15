"""What holds for every online detector, and for a user's own."""

import numpy as np
import polars as pl
import pytest

import engine
from connectors.errors import InputError
from engine.loop.detectors.online import OnlineDetectors
from tests import discovery
from tests.books import assert_same_run, decisions, logistic, plain_book

every_detector = discovery.each_of("kind", discovery.implementers(engine.Detector, "engine.loop.detectors"))
STEP = np.random.default_rng(0).normal(0, 0.5, 60) + 6 * (np.arange(60) >= 40)


class Sum(engine.Detector):
    def __init__(self, limit=12.0):
        self.limit, self.total = limit, 0.0

    def update(self, value):
        self.total = max(0.0, self.total + abs(value) - 2)
        return self.total > self.limit


class Silent(engine.Detector):
    def update(self, value):
        pass


class Unfinished(engine.Detector):
    pass


@every_detector
def test_it_is_quiet_until_a_step_and_then_sees_it(kind):
    watching = OnlineDetectors([kind.name], 0)
    said = [watching.update(value) for value in STEP]
    assert not any(said[:40]) and kind.name in said[40:]


@every_detector
def test_its_history_brings_a_new_one_to_the_same_place(kind):
    whole = OnlineDetectors([kind.name], 0)
    said = [whole.update(value) for value in STEP]
    resumed = OnlineDetectors([kind.name], 0, whole.history[:41])
    assert [resumed.update(value) for value in STEP[41:]] == said[41:]


def run(detectors, as_of="2003-06-30", **settings):
    book = plain_book(logistic(), 400, 42).with_columns(
        pl.col("x") + 0.3 * (pl.col("originated") >= pl.date(2002, 9, 1))
    )
    return engine.run(book, policy="stm", detectors=detectors, as_of=as_of, report=False, **settings)


def test_a_users_own_raises_the_same_alarms_by_name_and_as_an_instance():
    own = Sum()
    named, given = run(f"{__name__}:Sum"), run(own)
    assert_same_run(named, given)
    first = decisions(named, "alarm")[0]
    assert first["detector"] == "Sum" and first["date"] > "2002-10" and own.total == 0


def test_a_run_that_stops_while_the_evidence_builds_up_goes_on_as_if_unbroken():
    history = run([Sum()], as_of="2002-10-31")
    assert not decisions(history, "alarm")
    assert_same_run(run([Sum()], warm_start=history.folder), run([Sum()]))


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        ("adwn", "Did you mean 'adwin'"),
        ("no.such:Thing", "Cannot load the detector 'no.such:Thing'"),
        ("river.drift:ADWIN", "subclass of engine.Detector"),
        (f"{__name__}:Unfinished", "Give it `update`"),
        (Silent(), "Silent returned None"),
        (Sum, "an instance of engine.Detector"),
    ],
)
def test_a_faulty_detector_is_named(detector, message):
    with pytest.raises(InputError, match=message):
        run(detector)
