import random
import zipfile

import pytest

from connectors.errors import InputError
from connectors.freddie.loans import read_quarter
from connectors.freddie.quarters import find_quarters, refuse_overlap
from connectors.mortgages import archives
from connectors.mortgages.performance import Rules
from tests.connectors.freddie import made_up
from tests.connectors.freddie.made_up import write, zipped

LOANS = made_up.random_loans(5)
FILES = made_up.files(LOANS)


@pytest.mark.parametrize(
    ("origination", "performance", "name"),
    [
        ("historical_data1_Q12007.txt", "historical_data1_time_Q12007.txt", "2007Q1"),
        ("historical_data_2007Q1.txt", "deep/HISTORICAL_DATA_TIME_2007Q1 (1).TXT", "2007Q1"),
        ("orig_2007Q1.txt", "perf_2007Q1.txt", "2007Q1"),
        ("sample_orig_2007.txt", "sample_svcg_2007.txt", "sample-2007"),
        ("sample_orig_2007.txt", "sample_perf_2007.txt", "sample-2007"),
        ("historical_data_excl_2007Q1.txt", "historical_data_excl_time_2007Q1.txt", "excl-2007Q1"),
        ("harp_historical_data1.txt", "harp_historical_data1_time.txt", "harp"),
        ("perf.txt", "orig.txt", "2007Q1"),
    ],
)
def test_files_pair_up_under_every_naming(tmp_path, origination, performance, name):
    write(tmp_path, dict(zip((origination, performance), FILES.values(), strict=True)))
    (quarter,) = find_quarters([tmp_path])
    assert (quarter.name, quarter.origination.text.path) == (name, tmp_path / origination)


def test_a_download_folder_holds_other_things_too(tmp_path):
    clutter = {"readme.txt": b"Terms", "guide.pdf": b"%PDF", "__MACOSX/._orig_2007Q1.txt": b"\0"}
    id_maps = zipped({"historical_data_map.txt": b"a,b\n"})
    write(tmp_path, {**FILES, **clutter, "q.zip": zipped(FILES | clutter), "rpl_historical_data.zip": id_maps})
    (tmp_path / "loop").symlink_to(tmp_path)
    assert [quarter.name for quarter in find_quarters([tmp_path, tmp_path / "rpl_historical_data.zip"])] == ["2007Q1"]


def nested(depth):
    return zipped({"inner.zip": nested(depth - 1)} if depth > 1 else FILES)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (dict([*FILES.items()][:1]), "historical_data_2007Q1.txt has no partner: the performance file of 2007Q1"),
        (dict([*FILES.items()][1:]), "time_2007Q1.txt has no partner: the origination file"),
        ({"q.zip": zipped(FILES)[:-30]}, "q.zip is cut short"),
        ({"y.zip": zipped({"q.zip": zipped(FILES)[:200]})}, "y.zip > q.zip is cut short"),
        ({"q.zip": b"<html>Please log in</html>"}, "q.zip is cut short or damaged"),
        ({"orig_2007Q1.txt": b""}, "orig_2007Q1.txt is empty"),
        (FILES | made_up.files(LOANS, made_up.RELEASE_47), "both the origination file of 2007Q1, and they differ"),
        ({"notes.txt": b"hello"}, "holds no Freddie Mac loan files"),
        ({"q.zip": nested(5)}, "past the limit of 4 zips within zips"),
        ({"q.zip": zipped(FILES, zipfile.ZIP_BZIP2)}, "Cannot unzip .* Unzip it yourself"),
    ],
    ids=range(10),
)
def test_what_cannot_be_used_is_named(tmp_path, members, message):
    with pytest.raises(InputError, match=message):
        find_quarters([write(tmp_path, members)])


def test_a_wrong_path_is_named(tmp_path):
    with pytest.raises(InputError, match=r"There is no file or folder .*absent"):
        find_quarters([tmp_path / "absent"])


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"MAX_MEMBERS": 4}, "more than 4 files"),
        ({"MAX_FILE_BYTES": 3000}, "holds a file of over"),
        ({"MAX_EXPANSION": 3, "_ALWAYS_ALLOWED_BYTES": 0}, "more than 3 times its size"),
    ],
)
def test_limits_hold_over_all_of_a_zips_levels(tmp_path, monkeypatch, limits, message):
    write(tmp_path, {"q.zip": nested(4)})
    assert len(find_quarters([tmp_path])) == 1
    for name, limit in limits.items():
        monkeypatch.setattr(archives, name, limit)
    with pytest.raises(InputError, match=message):
        find_quarters([tmp_path])


def test_a_zip_damaged_anywhere_is_refused_or_read_right(tmp_path):
    def read(archive):
        (quarter,) = find_quarters([write(tmp_path, {"q.zip": archive})])
        return read_quarter(quarter, Rules(), lambda count: None).loans

    whole, rng, refused = zipped(FILES), random.Random(0), 0
    expected = read(whole)
    for _ in range(100):
        damaged = bytearray(whole)
        damaged[rng.choice([rng.randrange(len(whole)), -rng.randrange(1, 170)])] = rng.randrange(256)
        try:
            assert read(damaged).equals(expected)
        except InputError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert refused > 50


def test_a_sample_does_not_mix_with_its_full_quarters():
    refuse_overlap(["2007Q1", "excl-2007Q1", "harp", "sample-2008"])
    with pytest.raises(InputError, match="sample-2007 and 2007Q3 hold the same loans"):
        refuse_overlap(["sample-2007", "2007Q3"])
