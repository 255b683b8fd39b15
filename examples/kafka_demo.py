"""The whole live path, on a broker of its own and a simulated book: python -m examples.kafka_demo"""

import shlex
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import engine
from replay.simulator import simulate
from tests.commands.live.broker import Broker, missing_tools
from tests.commands.live.clients import create, read, read_json, send


@contextmanager
def started(folder: Path, command: str) -> Iterator[subprocess.Popen[bytes]]:
    """Run `engine` beside the block, and kill it if it outlasts the block."""
    print(f"$ engine {command}", flush=True)
    with subprocess.Popen([sys.executable, "-m", "engine", *shlex.split(command)], cwd=folder) as process:
        try:
            yield process
        finally:
            process.kill()


def run(folder: Path, command: str) -> None:
    with started(folder, command) as process:
        if process.wait():
            sys.exit("That command failed.")


def step(words: str) -> None:
    print(f"\n== {words}", flush=True)


def demonstrate(broker: Broker, folder: Path) -> None:
    loans = broker.url("loans")
    step("Replay a simulated mortgage book up to 2006, for a model on day one")
    simulate(60_000, default_rate=0.03).loans.write_parquet(folder / "book.parquet")
    run(folder, "run book.parquet --policy stm --as-of 2006-12 --out history --no-report")

    step("Go live from there, and publish the later years, with one bad message among them")
    create(broker, "loans", 6)
    send(broker, "loans", [b"this is not JSON"])
    learn = f"run {loans} --warm-start history --out live --scores-topic scores --models-topic models"
    learn += " --dead-letter-topic dead"
    with (
        started(folder, learn) as training,
        started(folder, f"publish book.parquet {loans} --since 2007-01 --rate 5000") as publisher,
    ):
        while training.poll() is None and not read(broker, "scores"):
            time.sleep(0.2)
        step("Kill the training process with SIGKILL, now that its first scores are out")
        training.kill()
        publisher.wait()

    step("The same command resumes")
    run(folder, f"{learn} --until-end")

    step("A worker scores the topic with the newest model, and gives reasons")
    run(folder, f"score {broker.url('models')} {loans} --scores-topic worker-scores --until-end")
    print(read(broker, "worker-scores")[-1].value.decode())

    step("Check the topics against the run folder")
    stored = engine.open_run(folder / "live").scores.filter(pl.col("originated").dt.year() >= 2007)
    sent = read_json(broker, "scores")
    if sorted((each["loan_id"], each["pd"]) for each in sent) != sorted(stored.select("loan_id", "pd").rows()):
        sys.exit("The scores topic and the run folder differ.")
    print(f"{len(sent):,} scores on the topic: each loan once, and each as it stands in {folder / 'live'}.")
    print("The dead letter:", dict(read(broker, "dead")[0].headers)["reason"].decode())


def main() -> None:
    if missing := missing_tools():
        sys.exit(f"This starts Apache Kafka, which needs Java 17 and Maven. Install {' and '.join(missing)}.")
    folder = Path("runs", f"kafka-demo-{datetime.now():%Y%m%d-%H%M%S}")
    folder.mkdir(parents=True)
    step("Start Apache Kafka on loopback")
    with TemporaryDirectory() as scratch, Broker(scratch) as broker:
        demonstrate(broker, folder)


if __name__ == "__main__":
    main()
