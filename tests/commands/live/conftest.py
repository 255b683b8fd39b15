import subprocess
import sys
import uuid

import pytest

import engine
from replay.simulator import simulate
from tests.commands.live.broker import Broker, missing_tools
from tests.commands.live.events import QUICK
from tests.servers import unavailable


@pytest.fixture(scope="package")
def broker(tmp_path_factory):
    if missing := missing_tools():
        unavailable(f"Apache Kafka needs Java 17 and Maven, and {' and '.join(missing)} cannot be found")
    with Broker(tmp_path_factory.mktemp("kafka"), secure=True) as running:
        yield running


@pytest.fixture(scope="package")
def history(tmp_path_factory):
    """The run folder of a simulated history, whose last whole month is December 2002."""
    folder = tmp_path_factory.mktemp("history") / "run"
    loans = simulate(12_000, drift="stable", years=4, default_rate=0.06).loans
    engine.run(loans, policy="stm", trigger="schedule", every=1, as_of="2002-12-31", out=folder, report=False)
    return folder


@pytest.fixture
def topic():
    return f"loans-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def spawn(tmp_path):
    """Start `engine` as a process of its own. Whatever still runs when the test ends is killed."""
    started = []

    def start(*arguments):
        log = tmp_path / f"process-{len(started)}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-m", "engine", *map(str, arguments)], stdout=output, stderr=output
            )
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "live"


@pytest.fixture
def command(broker, topic, history, out):
    def make(*flags, listener="PLAIN"):
        return ["run", broker.url(topic, listener), "--warm-start", history, "--out", out, "--no-report", *flags]

    return make


@pytest.fixture
def run(cli, command):
    def run_to_the_end(*flags, status=0, **options):
        result = cli(*command("--until-end", *flags, **options))
        assert result.exit_code == status, result.stderr
        return result

    return run_to_the_end


@pytest.fixture
def fresh(broker, cli, tmp_path):
    """Read topics to their end into a folder that has no history, and give the result, with that folder as `out`."""

    def run_to_the_end(topics, folder, *flags, status=0):
        result = cli("run", broker.url(topics), *QUICK, "--until-end", "--out", tmp_path / folder, *flags)
        assert result.exit_code == status, result.stderr
        result.out = tmp_path / folder
        return result

    return run_to_the_end
