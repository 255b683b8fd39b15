"""Every public name, argument and flag of a release is still there."""

import json
from pathlib import Path

import pytest

from tests.stored.write_interface import flags, names

RELEASES = sorted(Path(__file__).parent.glob("*-interface.json"))


def positional(arguments):
    return [each for each in arguments if not each.startswith(("*", "-"))]


def test_there_is_a_release():
    assert RELEASES


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_gone(release):
    released, now = json.loads(release.read_text()), names() | flags()
    assert sorted(released.keys() - now.keys()) == []
    for name, arguments in released.items():
        assert {each.lstrip("*") for each in arguments} <= {each.lstrip("*") for each in now[name]}, name
        assert positional(now[name])[: len(positional(arguments))] == positional(arguments), name
