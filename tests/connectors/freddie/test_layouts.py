import random

import pytest

from connectors.errors import InputError
from connectors.freddie.layouts import Layout, detect_layout
from tests.connectors.freddie import made_up
from tests.connectors.freddie.made_up import RELEASE_47, RELEASES, Release

LOANS = made_up.random_loans(5)
ORIGINATION, PERFORMANCE = made_up.texts(LOANS)
NEW_ORIGINATION, _ = made_up.texts(LOANS, RELEASE_47)


@pytest.mark.parametrize("release", [*RELEASES, Release(28, 18), Release(29, 31)], ids=str)
def test_each_layout_is_told_by_content(release):
    origination, performance = (detect_layout(text, "a file") for text in made_up.texts(LOANS, release))
    assert origination == Layout("origination", release.origination, release.reordered)
    assert performance == Layout("performance", release.performance, release.reordered)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (ORIGINATION.replace(b"\n", b"|\n"), "33 fields"),
        (PERFORMANCE.replace(b"\n", b"||\n"), "34 fields"),
        (made_up.texts(LOANS, Release(24, 16))[0], "24 fields"),
        (made_up.texts(LOANS, Release(24, 16))[1], "16 fields"),
        (NEW_ORIGINATION.replace(b"\n", b"|7\n"), "in the order of Release 47"),
        (made_up.texts(LOANS, Release(31, 32))[0] + NEW_ORIGINATION, "fit neither"),
        (b"|".join([b"name"] * 32) + b"\n" + ORIGINATION, "a header"),
        (ORIGINATION.replace(b"|", b","), "no '|'"),
        (ORIGINATION.decode().encode("utf-16"), "UTF-16"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unknown_layout_is_refused_by_name(text, reason):
    with pytest.raises(InputError, match=r"^odd\.txt has an unknown layout") as refusal:
        detect_layout(text, "odd.txt")
    assert reason in str(refusal.value)


def test_a_damaged_head_is_refused_or_keeps_its_role_and_order():
    rng, refused = random.Random(0), 0
    heads = [text[:600] for release in RELEASES for text in made_up.texts(LOANS, release)]
    for _ in range(3000):
        head = rng.choice(heads)
        damaged = bytearray(head)
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(damaged))
            damaged[at : at + rng.choice([0, 1, 5])] = rng.choice([b"", b"|", b"\n", b"Y", b"9999", rng.randbytes(2)])
        try:
            layout = detect_layout(bytes(damaged[: rng.choice([600, rng.randrange(600)])]), "odd.txt")
        except InputError as error:
            assert str(error).startswith("odd.txt")
            refused += 1
            continue
        whole = detect_layout(head, "")
        assert layout.role == whole.role
        # A line of another width is caught when the rows are read.
        assert layout.width != whole.width or layout == whole
    assert 300 < refused < 2000
