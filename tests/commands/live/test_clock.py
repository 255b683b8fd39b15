"""The rule by which a tick closes, on simulated partitions and a simulated wall clock."""

import json
import random
from datetime import date, timedelta

import numpy as np
import pytest

from connectors.kafka.cluster import Partition
from engine.commands.live.bookmark import Bookmark
from engine.commands.live.clock import Clock
from engine.core.settings.run import RunSettings

START, IDLE = date(2010, 1, 1), 5


class World:
    """Partitions, as a reader sees them. A message is a date, or None. It notes the events that came late."""

    def __init__(self, count=1, day=None, **settings):
        self.logs = {Partition("t", number): [] for number in range(count)}
        self.open_from, self.offsets, self.time, self.late = {}, {}, 0.0, []
        self.settings = RunSettings(idle=IDLE, **settings)
        self.start(day)

    def start(self, day=None, mark=None):
        self.clock = Clock(self.settings, day, lambda: self.time)
        if mark:
            self.clock.mark.restore(json.loads(json.dumps(mark)))
        self.look()
        self.clock.begin(self)

    def restart(self):
        self.start(self.clock.day, self.clock.mark.to_dict())

    def stable(self, partition):
        return self.open_from.get(partition, len(self.logs[partition]))

    def look(self):
        self.offsets = dict.fromkeys(self.logs, 0) | self.offsets
        self.ends = {partition: self.stable(partition) for partition in self.logs}
        self.written = {partition: len(log) for partition, log in self.logs.items()}

    def send(self, number, *days):
        self.logs[Partition("t", number)] += [day and date.fromisoformat(day) for day in days]

    def poll(self, most=lambda: 10**6, between=lambda: None):
        for partition in list(self.ends):
            self.ends[partition] = self.stable(partition)
            stop = min(self.offsets[partition] + most(), self.ends[partition], self.clock.stops.get(partition, 10**9))
            if days := self.logs[partition][self.offsets[partition] : stop]:
                self.late += [day for day in days if day and self.clock.day and day < self.clock.day.replace(day=1)]
                self.clock.observe(partition, np.array(days, dtype="datetime64[D]"))
                self.offsets[partition] = stop
        between()
        self.clock.move(self)

    def wait(self, seconds=IDLE + 4):
        for _ in range(seconds):
            self.poll()
            self.time += 1
        return str(self.clock.day)


def days_from(first, count, a_day=7):
    return [str(date.fromisoformat(first) + timedelta(number // a_day)) for number in range(count)]


def wild_burst(rng, near):
    day = rng.choice([date(2099, 1, 1), near + timedelta(rng.randrange(366, 4000))])
    return [day + timedelta(rng.choice([0, rng.randrange(900)])) for _ in range(rng.choice([1, 3, 4, 12]))]


@pytest.mark.parametrize("nightly", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_no_event_of_an_ordered_stream_is_late_and_the_clock_reaches_its_end(seed, nightly):
    """Wild dates, tombstones, lulls, long rebuilds, open transactions, new partitions and restarts, all at random."""
    rng = random.Random(seed)
    lateness = rng.choice([0, 0, 20])
    world = World(rng.choice([1, 2, 5]), lateness=lateness, until_end=nightly)
    true = [START + timedelta(number // 6 + 400 * (number > 900 and seed % 3 == 0)) for number in range(1800)]
    stream = sorted(true, key=lambda day: day + timedelta(rng.randint(0, lateness)))[::-1]
    quiet, bursts = Partition("t", rng.randrange(1, 7)), sorted(rng.sample([1800, 1800, *range(1, 1800, 200)], 5))

    def produce():
        partitions = list(world.logs)
        for _ in range(min(rng.choice([0, 1, 5, 60, 60]), len(stream))):
            if bursts and bursts[-1] >= len(stream):
                bursts.pop()
                world.logs[rng.choice(partitions)] += wild_burst(rng, stream[-1] + timedelta(400))
            world.logs[rng.choice([each for each in partitions if each != quiet])].append(stream.pop())
        if quiet in world.logs:
            world.logs[quiet].append(None)
        chosen, luck = rng.choice(partitions), rng.random()
        if luck < 0.05:
            world.open_from.setdefault(chosen, len(world.logs[chosen]))
        elif luck < 0.2:
            world.open_from.pop(chosen, None)
        elif luck < 0.22:
            world.logs[Partition("t", len(world.logs))] = []

    def night():
        world.restart()
        while len(world.clock.finished(world)) < len(world.ends):
            world.poll(lambda: rng.choice([0, 3, 80]), produce if rng.random() < 0.3 else lambda: None)
        world.clock.end(world)

    while nightly and len(stream) > 1700:
        produce()  # A first night of wild dates alone cannot be told from a true one.
    while stream:
        produce()
        if nightly:
            night()
            continue
        # The producers go on between the reading and the judging, as they do during a rebuild.
        world.poll(lambda: rng.choice([0, 3, 80]), produce)
        world.time += rng.choice([0.01, 0.01, 1, 3 * IDLE])
        if rng.random() < 0.03:
            world.restart()
    world.open_from.clear()
    for _ in range(2 if nightly else 0):
        world.restart()
        world.poll()
        world.clock.end(world)
    for _ in range(0 if nightly else 3 * IDLE):
        world.poll(between=lambda: world.logs.get(quiet, []).append(None))
        world.time += 1

    assert world.late == []
    assert world.clock.day == max(true) - timedelta(lateness)


def test_the_slowest_partition_holds_the_clock_until_it_is_idle():
    world = World(2, date(2020, 1, 1))
    world.send(0, *days_from("2020-01-01", 700))
    world.send(1, "2020-02-01", "2020-02-02", "2020-02-03")
    assert world.wait(IDLE) == "2020-02-01"
    assert world.wait(2) == "2020-04-09"


@pytest.mark.parametrize("added", [False, True])
def test_the_partitions_are_asked_again_just_before_a_tick_closes(added):
    """An idle partition, or a new one, gets a January event after it was polled, and before the others' dates count."""
    world = World(2 - added, date(2020, 1, 1))
    for _ in range(2 * IDLE):
        world.send(0, "2020-01-20")
        world.wait(1)
    world.poll()
    world.send(0, *["2020-02-01"] * 3)
    world.poll(between=lambda: world.logs.setdefault(Partition("t", 1), []).append(date(2020, 1, 31)))
    assert world.clock.day == date(2020, 1, 20)
    assert world.wait() == "2020-02-01" and world.late == []


def test_after_a_lull_a_partition_has_time_to_speak():
    world = World(2, date(2020, 1, 1))
    world.wait()
    world.send(0, *days_from("2020-01-01", 700))
    assert world.wait(2) == "2020-01-01"


@pytest.mark.parametrize("wild", ["2020-06-01", "2021-01-15", "2099-01-01"])
@pytest.mark.parametrize("place", [0, 150, 300])
def test_fifty_wild_dates_move_nothing_first_last_or_between(wild, place):
    world, days = World(), days_from("2020-01-01", 300)
    for part in (days[:place], [wild] * 50, days[place:]):
        world.send(0, *part)
        world.wait()
    assert (str(world.clock.day), world.late) == (days[-1], [])


def test_a_real_gap_holds_the_clock_with_a_warning_until_it_is_borne_out(caplog):
    world = World(3, date(2014, 8, 1))
    for number in range(3):
        world.send(number, *["2020-01-10"] * 16)
    assert world.wait() == "2014-08-01" and world.clock.held_seconds > IDLE
    assert "held at 2014-08-01" in caplog.text and "--max-gap" in caplog.text
    world.send(0, *["2020-01-11"] * 3)
    assert world.wait() == "2020-01-11" and world.clock.held_seconds == 0

    told = World(1, date(2014, 8, 1), max_gap=2000)
    told.send(0, "2020-01-10")
    assert told.wait() == "2020-01-10"


def test_a_thin_stream_moves_on_with_each_event():
    world = World(2, date(2020, 1, 1))
    for day in ("2020-03-01", "2020-08-01", "2021-01-01"):
        world.send(0, day)
        assert world.wait() == day


def test_an_open_transaction_is_named(caplog):
    world = World(2, date(2020, 1, 1))
    world.open_from[Partition("t", 1)] = 0
    world.send(1, "2020-01-02")
    world.send(0, *days_from("2020-01-01", 700))
    assert world.wait(20) == "2020-01-01" and "transaction is still open on t/1" in caplog.text


@pytest.mark.parametrize("count", [3, 300])
def test_late_events_at_the_end_do_not_turn_time_back(count):
    world = World()
    world.send(0, *days_from("2020-01-01", 1400), *["2020-01-05"] * count)
    assert world.wait() >= ("2020-07-18" if count == 3 else "2020-07-10")


def test_a_snapshot_holds_the_clock_until_it_ends():
    world, days = World(), np.array(days_from("2020-01-01", 1400), dtype="datetime64[D]")
    for rows in np.split(np.random.default_rng(0).permutation(days), 14):
        world.clock.observe(Partition("t", 0), rows, np.ones(len(rows), np.bool_))
        assert world.wait(1) == "None"
    assert world.wait() == "2020-07-18"


def test_the_first_release_s_bookmark_is_read():
    watermark = {"reached": {"0": "2020-03-01"}, "recent": {"0": ["2020-03-01", "2020-03-02"]}}
    stored = {"name": "n", "sent": 7, "offsets": {"0": 12}, "watermark": watermark, "kinds": {}, "declared": None}
    place = Bookmark.from_dict(stored, "t")
    assert (place.offsets, place.sent) == ({Partition("t", 0): 12}, 7)
    assert Bookmark.from_dict(json.loads(json.dumps(place.to_dict())), "t") == place
    world = World()
    world.start(date(2020, 3, 1), place.watermark)
    assert world.wait() == "2020-03-02"
