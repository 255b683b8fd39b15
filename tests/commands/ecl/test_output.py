"""The command, its folder, the report, the workbook, and `engine explain`."""

import json
import shutil
import zipfile
from pathlib import Path

import fastexcel
import polars as pl
import pytest
from click.testing import CliRunner

import engine
from connectors import InputError
from engine.cli import main
from tests.commands.ecl.books import QUICK, TERMS, path, unemployment
from tests.commands.report.test_browser import CHARTS, COLLISIONS, browser  # noqa: F401

NAMES = {"A": '=HYPERLINK("x")', "B": "<img src=x><b>007", "C": "<r><t>&</t></r>"}
SCENARIO = "@SUM(1)<script>"
FLAGS = [each for name, value in TERMS.items() for each in (f"--{name}", value)]


@pytest.fixture(scope="module")
def folder(cyclical_run, loans, tmp_path_factory):
    place = tmp_path_factory.mktemp("ecl")
    unemployment().write_csv(place / "jobs, by state.csv")
    path("2010-01", [6] * 12).write_csv(place / "base.csv")
    path("2010-01", [10] * 12).with_columns(pl.lit(SCENARIO).alias("Scenario Name")).write_csv(place / "bad.csv")
    loans.select("loan_id", pl.col("grade").replace(NAMES).alias("<b>kind")).write_parquet(place / "kinds.parquet")
    flags = ["--economy", f"{place}/jobs, by state.csv=2", "--loans", f"{place}/kinds.parquet", "--segment", "<b>kind"]
    flags += ["--scenario", f"{place}/base.csv=2/3", "--scenario", f"{place}/bad.csv=1/3", "--out", f"{place}/out"]
    printed = CliRunner().invoke(main, ["ecl", str(cyclical_run.folder), *FLAGS, *flags, "--backtest", "2"])
    assert f"is {engine.open_ecl(place / 'out').totals['ecl']:,.2f} under IFRS 9" in printed.stdout, printed.stderr
    return place / "out"


@pytest.mark.parametrize("stage", [1, 3])
def test_a_loans_figure_can_be_followed_month_by_month(folder, cli, stage):
    loan = engine.open_ecl(folder).loans.filter(stage=stage).row(-1, named=True)
    assert cli("explain", folder, loan["loan_id"]).stdout.strip().endswith(f": {loan['ecl']:,.2f}.")
    scenarios = json.loads(cli("explain", folder, loan["loan_id"], "--json").stdout)["scenarios"]
    assert [each["scenario"] for each in scenarios] == ["base", SCENARIO]
    months = pl.concat(pl.DataFrame(each["months"]).with_columns(weight=each["weight"]) for each in scenarios)
    loss = (
        pl.col("weight") * pl.col("open") * pl.col("default") * pl.col("exposure") * pl.col("lgd") * pl.col("discount")
    )
    sums = months.select(lifetime=loss.sum(), year=loss.filter(pl.col("month") <= 12).sum()).row(0)
    assert sums == pytest.approx((loan["ecl_lifetime"], loan["ecl_12m"]), abs=1e-6)
    assert "has no loan 'nobody'" in cli("explain", folder, "nobody").stderr


def test_the_workbook_holds_the_same_figures_and_users_text_stays_text(folder):
    result, book = engine.open_ecl(folder), fastexcel.read_excel(folder / "ecl.xlsx")

    def sheet(name):
        return book.load_sheet(name, header_row=2).to_polars()

    assert sheet("Stage")["Provision"].to_list() == [*result.by_stage["ecl"], result.totals["ecl"]]
    assert sheet("Movement")["Total"].equals(result.movement["total"])
    assert sheet("Back-test")["Actual loss"].equals(result.backtest["actual_loss"])
    assert sorted(sheet("Segment")["Segment"][:3].str.strip_chars()) == sorted(NAMES.values())
    assert sheet("Scenario")["Scenario"][1] == SCENARIO
    with zipfile.ZipFile(folder / "ecl.xlsx") as files:
        assert not any(mark in files.read(name) for name in files.namelist() for mark in (b"<f>", b"<hyperlink"))


def test_the_report_is_whole_wide_narrow_and_in_print(folder, browser):  # noqa: F811
    page = browser.new_page(offline=True)
    page.goto((folder / "report.html").as_uri())
    assert all(text in page.inner_text("main") for text in (*NAMES.values(), SCENARIO, "<b>kind", "Change of economy"))
    assert page.locator("script, img, td b, caption b").count() == 0
    for width, media in ((1200, "screen"), (360, "screen"), (695, "print")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert [wide > 150 and largest > 100 for wide, largest in page.evaluate(CHARTS)] == [True] * 7
        assert (page.evaluate(COLLISIONS), page.evaluate("document.documentElement.scrollWidth")) == ([], width)


def test_only_the_same_days_result_is_written_over_and_only_by_a_whole_one(folder, run, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    with pytest.raises(InputError, match="holds the provision of 2009-12-31"):
        engine.ecl(run, **TERMS, as_of="2009-09", out=out)
    with pytest.raises(InputError, match="already holds other files"):
        engine.ecl(run, **TERMS, out=run.folder)
    for place in (out, tmp_path / "new"):
        with pytest.raises(InputError, match="--lgd"):
            engine.ecl(run, **TERMS, lgd=45, out=place)
    assert not (tmp_path / "new").exists()
    assert engine.open_ecl(out).loans.equals(engine.open_ecl(folder).loans)
    assert engine.ecl(run, **TERMS, **QUICK, out=out).by_scenario.height == 1
    shutil.copy(folder / "loans.parquet", out)
    with pytest.raises(InputError, match="does not add up"):
        engine.open_ecl(out).explain("L11999")
    (out / "ecl.json").write_text((out / "ecl.json").read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="Upgrade"):
        engine.open_ecl(out)


def test_a_stored_provision_opens_explains_and_starts_a_movement():
    stored = Path(__file__).parents[2] / "stored"
    result = engine.open_ecl(stored / "provision-1")
    loan = result.loans.row(-1, named=True)
    assert result.explain(loan["loan_id"])["ecl"].sum() == pytest.approx(loan["ecl_lifetime"])
    later = engine.ecl(
        stored / "0.1/finished", exposure=1000, term=60, rate="5%", lgd=0.4, previous=result.folder, backtest=0
    )
    assert later.movement["total"][0] == result.totals["ecl"] > 0
