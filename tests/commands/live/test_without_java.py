"""On a machine that cannot run a broker, the tests that need one are skipped, unless all are required."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands.live.broker import missing_tools


@pytest.mark.parametrize(("required", "status", "outcome"), [("", 0, " skipped in "), ("1", 1, " errors in ")])
def test_the_tests_say_what_is_missing(tmp_path, required, status, outcome):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        Path(__file__).with_name("test_reader.py"),
    ]
    environment = os.environ | {"PATH": str(tmp_path), "ENGINE_TEST_REQUIRE_ALL": required}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == status and outcome in done.stdout, done.stdout
    assert "java and mvn cannot be found" in done.stdout


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for Java is a shell script")
@pytest.mark.parametrize(
    ("said", "missing"),
    [
        ('openjdk version "21.0.2"', ["mvn"]),
        ('java version "1.8.0_392"', ["java", "mvn"]),
        ("Unable to locate a Java Runtime.", ["java", "mvn"]),
    ],
)
def test_a_java_that_cannot_run_kafka_counts_as_missing(tmp_path, monkeypatch, said, missing):
    (tmp_path / "java").write_text(f"#!/bin/sh\necho '{said}' >&2\n")
    (tmp_path / "java").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert missing_tools() == missing
