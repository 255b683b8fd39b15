import gc
import os
import weakref
from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import engine
import replay
from connectors.errors import InputError
from engine import compare, open_comparison
from engine.commands.compare.contenders import line_up
from engine.commands.compare.look_ahead import HOLD_OUT, NEXT_YEAR
from engine.commands.compare.settings import CompareSettings
from engine.loop.book.ledger import Ledger
from engine.models.learners.catalogue import params_of
from policies import STM, Keep, Static
from replay.clock import Replay
from tests.commands.compare.conftest import QUICK

OF_A_RUN = {name: value for name, value in QUICK.items() if name != "outcome_months"}


def assert_same_scores(compared, name, run):
    assert_frame_equal(compared.scores.select("loan_id", pd=name), run.scores.select("loan_id", "pd"), check_exact=True)


def test_a_contender_is_that_run_to_the_bit_from_the_common_start(loans, compared):
    run = engine.run(loans, policy="stm", window=6, start=compared.start, **OF_A_RUN)
    assert compared.start == date(2001, 1, 1)
    assert_same_scores(compared, "stm-6", run)
    figures = ["year", "defaults", "actual", "predicted", "gini", "log_loss"]
    assert_frame_equal(
        compared.vintages.filter(contender="stm-6", outcome_months=12).select(figures),
        run.vintages.drop_nulls("gini").select(figures),
        rel_tol=1e-10,
        abs_tol=0,
    )
    counts = compared.contenders.filter(contender="stm-6").select("rebuilds", "alarms").row(0)
    assert counts == (run.totals["rebuilds"], run.totals["alarms"])


def test_so_is_the_hybrid_with_weights_and_another_learner(loans):
    loans = loans.filter(pl.col("originated").dt.year() < 2002).with_columns(weight=1.0 + pl.int_range(pl.len()) % 3)
    settings = OF_A_RUN | {"as_of": "2001-06", "start": "2001-01"}
    compared = compare(loans, policies="hybrid", learners="scorecard,logistic", **settings)
    assert_same_scores(compared, "hybrid/logistic", engine.run(loans, policy="hybrid", learner="logistic", **settings))
    assert not compared.scores["hybrid/logistic"].equals(compared.scores["hybrid/scorecard"])
    assert compared.verdict.startswith("Too few outcomes are known to judge.")


def test_the_source_is_read_once_and_one_ledger_lives_at_a_time(loans, monkeypatch):
    readings, ledgers, alive = [], weakref.WeakSet(), []
    batches, add = Replay.batches, Ledger.add

    def watched_add(self, *arguments):
        ledgers.add(self)
        alive.append(len(ledgers))
        return add(self, *arguments)

    monkeypatch.setattr(Replay, "batches", lambda self: readings.append(1) or batches(self))
    monkeypatch.setattr(Ledger, "add", watched_add)
    gc.disable()
    try:
        compare(loans, policies="static,stm", as_of="2001-03", look_ahead=True, **QUICK)
    finally:
        gc.enable()
    assert (len(readings), max(alive)) == (1, 1)


def test_all_are_judged_on_the_loans_that_all_could_score(loans):
    class Late(Static):
        def decide(self, view):
            return super().decide(view) if view.day >= date(2001, 7, 1) else Keep()

    compared = compare(loans, policies=["static", Late()], as_of="2002-12", **QUICK | {"detectors": "none"})
    early = loans.filter(pl.col("originated").is_between(date(2001, 1, 1), date(2001, 6, 30))).height
    assert compared.totals["unscored"] == compared.scores["late"].null_count() == early
    judged = loans.filter(pl.col("originated").is_between(date(2001, 7, 1), date(2001, 12, 31))).height
    assert compared.vintages.filter(outcome_months=12)["loans"].to_list() == [judged, judged]


def test_a_flag_is_judged_at_the_horizon_only(loans):
    flagged = loans.with_columns(
        bad=(pl.col("defaulted") <= pl.col("originated").dt.offset_by("12mo")).fill_null(False)
    )
    compared = compare(flagged, policies="static", bad="bad", as_of="2002-02", **QUICK | {"detectors": "none"})
    assert compared.vintages["outcome_months"].unique().to_list() == [12]


def test_look_ahead_learns_from_all_of_last_year_but_the_hold_out(loans):
    """A learner that remembers its defaults would be perfect on any loan that it had seen."""
    windows = []

    class Memory:
        features = ("number",)

        def fit(self, sample, seed):
            months = sample.vintage.astype("datetime64[D]").astype("datetime64[M]")
            windows.append((str(months.min()), str(months.max())))
            model = Memory()
            model.bads = sample.features["number"].filter(sample.bad).to_list()
            return model

        def predict(self, features):
            return 0.05 + 0.5 * features["number"].is_in(self.bads).to_numpy()

    numbered = loans.with_columns(number=pl.int_range(pl.len()).shuffle(0))
    settings = {"features": "number", "detectors": "none", "as_of": "2002-12", "outcome_months": 12}
    compared = compare(numbered, policies="static,stm,ltm", learner=Memory(), look_ahead=True, **settings)
    static, stm = [("1999-01", "2000-12")], [("2000-01", "2000-12"), ("2001-01", "2001-12")]
    assert windows[:5] == [*static, *stm, *static, ("1999-01", "2001-12")]
    assert windows[5] == ("1999-01", "1999-12")  # the honest static model

    held = compared.look_ahead_vintages.filter(protocol=HOLD_OUT)
    assert held.select("contender", "year").rows() == [
        *(("static", 2000), ("stm", 2000), ("stm", 2001), ("ltm", 2000), ("ltm", 2001))
    ]
    assert held["gini"].to_list() == [0] * 5
    assert held["loans"][0] == pytest.approx(0.2 * (loans["originated"].dt.year() == 2000).sum(), rel=0.15)
    assert compared.look_ahead_vintages.filter(protocol=NEXT_YEAR)["loans"].equals(compared.vintages["loans"])


def test_look_ahead_is_labelled_and_kept_out_of_the_honest_frames(compared):
    assert set(compared.look_ahead["protocol"]) == {"unattainable: next year", "unattainable: hold-out"}
    assert compared.look_ahead_differences["contender"].str.contains("unattainable").all()
    for frame in (compared.summary, compared.vintages, compared.differences):
        assert set(frame["contender"]) <= {"static", "stm-6", "stm-12", "ltm"}


def test_a_cluster_gives_the_same_results_though_a_worker_dies(loans, compared, tmp_path):
    pytest.importorskip("distributed")
    marker, here = tmp_path / "died", os.getpid()

    class Fatal(STM):
        def decide(self, view):
            if os.getpid() != here and not marker.exists():
                marker.touch()
                os._exit(1)
            return super().decide(view)

    spread = compare(loans, policies=["static", Fatal(6), STM(12), "ltm"], cluster="local", **QUICK)
    assert marker.exists()
    assert spread.scores.rows() == compared.scores.rows()
    assert spread.differences.drop("contender", "against").equals(compared.differences.drop("contender", "against"))


def test_an_interrupted_comparison_resumes_with_the_contenders_that_had_finished(loans, compared, tmp_path):
    def interrupt(label, done):
        if label == "ltm":
            raise KeyboardInterrupt

    settings, labels = QUICK | {"policies": "static,ltm", "out": tmp_path, "as_of": "2002-06"}, []
    with pytest.raises(KeyboardInterrupt):
        compare(loans, progress=interrupt, **settings)
    with pytest.raises(InputError, match="is unfinished"):
        open_comparison(tmp_path)
    resumed = compare(loans, progress=lambda label, done: labels.append(label), **settings)
    assert "ltm" in labels and "static" not in labels
    assert resumed.scores["static", "ltm"].equals(compared.scores["static", "ltm"].head(resumed.scores.height))
    assert not (tmp_path / "unfinished").exists()


def test_a_folder_is_never_overwritten(loans, compared, tmp_path):
    stored = (compared.folder / "comparison.json").read_bytes()
    same = QUICK | {"policies": "static,stm,ltm", "windows": "6,12", "look_ahead": True, "out": compared.folder}
    assert compare(loans, **same).summary.equals(compared.summary)
    with pytest.raises(InputError, match=r"--windows was \[6, 12\], and is now \[6\]"):
        compare(loans, **same | {"windows": 6})
    with pytest.raises(InputError, match="its data was a data frame"):
        compare(loans.head(-1), **same)
    with pytest.raises(InputError, match="already holds other files"):
        engine.run(loans, out=compared.folder, **OF_A_RUN)
    assert (compared.folder / "comparison.json").read_bytes() == stored

    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="already holds other files"):
        compare(loans, out=tmp_path, **QUICK)
    assert [each.name for each in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"version":1,', '"version":2,', "Upgrade vintage-engine"), ('"summary"', '"summery"', "is damaged")],
)
def test_a_newer_or_damaged_file_is_refused(compared, tmp_path, old, new, message):
    (tmp_path / "comparison.json").write_text((compared.folder / "comparison.json").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        open_comparison(tmp_path)


def test_a_book_too_small_to_build_on_is_refused_and_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="No model can be built"):
        compare(replay.simulate(300, drift="stable", years=2).loans, out=tmp_path / "out", **QUICK)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({"windows": "6,12,6"}, ["static", "stm-6", "stm-12", "ltm", "hybrid"]),
        ({"policies": "ltm,hybrid", "windows": "6,12"}, ["ltm", "hybrid-6", "hybrid-12"]),
        ({"policies": "STM,stm", "learners": "scorecard,logistic"}, ["stm/scorecard", "stm/logistic"]),
        ({"policies": [STM(6), STM(9), "policies:LTM"]}, ["stm", "stm #2", "LTM"]),
    ],
)
def test_the_line_up(settings, names):
    assert [each.name for each in line_up(CompareSettings.load(detectors="none", **settings))] == names


def test_plain_parameters_stay_with_their_own_learner():
    params = {"ridge": 4, "logistic": {"rank_gauss": True}}
    settings = CompareSettings.load(policies="stm", learners="scorecard,logistic", params=params, detectors="none")
    own = [params_of(each.settings, each.settings.learner) for each in line_up(settings)]
    assert own == [{"ridge": 4}, {"rank_gauss": True}]
