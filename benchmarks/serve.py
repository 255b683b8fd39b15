"""`engine serve` under load, against the same server returning a constant: python -m benchmarks.serve

The load comes from wrk (Debian's `wrk`), which sends 2,000 different SBA loans in turn over 16 connections. There
are two constants. One is `engine serve` itself with a fixed answer in place of parsing and scoring. The other is a bare
ASGI function behind the same listener, which has no routes, limits or metrics either.
"""

import json
import shutil
import signal
import statistics
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import polars as pl

import engine
from benchmarks.common import SBA, print_markdown, real_data
from tests.commands.serve.running import ask, connect, publish, started

ROUNDS, SECONDS, CONNECTIONS, CHANGES = 7, 1, 16, 100
FIXED = """
import sys
from engine.cli import main
from engine.commands.serve import application

result = 200, sys.argv.pop(1).encode(), 1
application.answer = lambda *_: result
main()
"""
BARE = """
import logging, sys
from engine.commands.serve.serving import listen

body = sys.argv[1].encode()
headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]

async def constant(scope, receive, send):
    await receive()
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": body})

logging.basicConfig(level=logging.INFO)
listen(constant, "127.0.0.1", 0)
"""
SCRIPT = """
local requests, at = {}, 0
function init(arguments)
  for line in io.lines(arguments[1]) do requests[#requests + 1] = wrk.format("POST", "/score", nil, line) end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(summary, latency)
  local e = summary.errors
  print(string.format('{"requests": %d, "seconds": %f, "p99": %f, "failed": %d}', summary.requests,
    summary.duration / 1e6, latency:percentile(99) / 1e3, e.connect + e.read + e.write + e.status + e.timeout))
end
"""


def load(folder: Path, port: int, seconds: int) -> subprocess.Popen[str]:
    options = ["-t1", f"-c{CONNECTIONS}", f"-d{seconds}", "-s", folder / "load.lua"]
    command = ["wrk", *options, f"http://127.0.0.1:{port}", "--", folder / "loans.jsonl"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def outcome(wrk: subprocess.Popen[str]) -> dict[str, float]:
    figures = json.loads(wrk.communicate()[0].splitlines()[-1])
    return figures | {"rate": figures["requests"] / figures["seconds"]}


def change_champions(folder: Path, server: Any, files: list[Path]) -> dict[str, float]:
    names, wrk = [engine.load_model(file).name for file in files], load(folder, server.port, 100)
    with connect(server.port) as connection:
        for change in range(1, CHANGES + 1):
            publish(files[change % len(files)], folder / "champion.json")
            while ask(connection, "/health")[1]["model"] != names[change % len(files)]:
                time.sleep(0.005)
    assert wrk.poll() is None, "the load ended before the last change"
    wrk.send_signal(signal.SIGINT)
    return outcome(wrk)


def main(folder: Path) -> None:
    if not shutil.which("wrk"):
        return print("Skipped: wrk is not on PATH.")
    table = real_data("sba_loans.csv.gz")
    settings: dict[str, Any] = {"policy": "ltm", "params": {"min_iv_gain": 0.0}, "lgd_learner": "lightgbm"}
    run = engine.run(table, **SBA, **settings, out=folder / "run", report=False)
    files = [file for file in sorted((run.folder / "models").iterdir()) if b'"kind":"scorecard"' in file.read_bytes()]
    loans = pl.read_csv(table).sample(2_000, seed=0).drop("loan_id", "approved", "charged_off", "lgd", "weight")
    loans.write_ndjson(folder / "loans.jsonl")
    (folder / "load.lua").write_text(SCRIPT)
    publish(files[0], folder / "champion.json")
    model = engine.load_model(run.folder, lgd_model="none")
    alone = (run.folder, "--lgd-model", "none")
    with ExitStack() as held:
        constant = json.dumps(model.score_one(loans.row(0, named=True)))
        servers = {
            "A constant": held.enter_context(started(constant, "serve", *alone, program=("-c", FIXED))),
            "A constant, from a bare function": held.enter_context(started(constant, program=("-c", BARE))),
            f"A scorecard of {len(model.inputs)} features": held.enter_context(started(*alone)),
            "With `--log`": held.enter_context(started(*alone, "--log", folder / "log.jsonl")),
            "With a LightGBM loss model": held.enter_context(started(run.folder)),
        }
        # In turns, so that a change in the machine's speed falls on all.
        rounds = [[outcome(load(folder, each.port, SECONDS)) for each in servers.values()] for _ in range(ROUNDS)]
    rows = []
    for at, name in enumerate(servers):
        rate, p99 = (statistics.median(each[at][key] for each in rounds) for key in ("rate", "p99"))
        shares, times = ([each[at][key] / each[0][key] for each in rounds] for key in ("rate", "p99"))
        share = f"{statistics.median(shares):.0%} ({min(shares):.0%} to {max(shares):.0%})"
        failed = sum(each[at]["failed"] for each in rounds)
        rows.append((name, f"{rate:,.0f}", share, f"{p99:.1f} ms", f"{statistics.median(times):.1f}", failed))
    print_markdown(("Answer", "Requests a second", "Of the constant's", "99th percentile", "Times its", "Failed"), rows)
    with started(folder / "champion.json", "--refresh", 0.01) as server:
        found = change_champions(folder, server, files)
    print(
        f"While the champion changed {CHANGES} times in {found['seconds']:.1f} s, {found['failed']} of "
        f"{found['requests']:,} requests failed, and the 99th percentile was {found['p99']:.1f} ms."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
