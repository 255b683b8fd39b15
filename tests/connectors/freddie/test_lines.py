import random

import numpy as np
import pytest

from connectors.mortgages.lines import SPARE_BYTES, Lines
from tests.connectors.freddie import made_up


def as_lines(lines):
    text = b"".join(line + b"\n" for line in lines)
    return Lines(np.frombuffer(text + b"|" * SPARE_BYTES, np.uint8), len(text))


def uneventful(line, following, keep_last_balance):
    row, later = line.split(b"|"), following.split(b"|")
    if len(row) < 10 or len(later) < 3 or (keep_last_balance and later[2][:1] in (b"", b"0")):
        return False
    return row[0] == later[0] and row[1] < later[1] and row[3] in (b"0", b"00") and not row[8]


def test_widths_and_text_agree_with_splitting():
    rng = random.Random(0)
    lines = [bytes(rng.choices(b"|ab", k=rng.randrange(200))) for _ in range(4000)]
    assert as_lines(lines).widths().tolist() == [line.count(b"|") + 1 for line in lines]
    assert as_lines(lines).text(np.array([0, 7, 3999])).splitlines() == [lines[0], lines[7], lines[3999]]


@pytest.mark.parametrize("keep_last_balance", [False, True])
@pytest.mark.parametrize("release", [made_up.RELEASES[0], made_up.RELEASE_47], ids=str)
def test_all_uneventful_rows_are_found_and_never_another(release, keep_last_balance):
    lines = made_up.texts(made_up.random_loans(100), release)[1].splitlines()

    def both():
        expected = [uneventful(*pair, keep_last_balance) for pair in zip(lines, [*lines[1:], b""], strict=True)]
        return as_lines(lines).uneventful(keep_last_balance), np.array(expected)

    found, expected = both()
    assert found.tolist() == expected.tolist()
    assert found.mean() > 0.7

    rng = random.Random(0)
    for number in rng.sample(range(len(lines)), len(lines) // 2):
        fields = lines[number].split(b"|")
        fields[rng.randrange(9)] = bytes(rng.choices(b"0013 ", k=rng.choice([0, 1, 2, 3, 12, 20, 40])))
        lines[number] = b"|".join(fields)
    found, expected = both()
    assert found.any()
    assert not (found & ~expected).any()
