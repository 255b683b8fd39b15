"""Economic series and scenarios: reading them, learning their effect, and carrying it forward."""

import re
from datetime import date

import numpy as np
import polars as pl
import pytest

import engine
from connectors import InputError
from engine.commands.ecl.drivers import read_economy, with_scenarios
from engine.commands.ecl.settings import EclSettings
from tests.commands.ecl.books import AS_OF, QUICK, SIZE, TERMS, path, unemployment

NOW = (2009 - 1970) * 12 + 11
HISTORY = path("2005-01", np.arange(72))


def economy_of(day=AS_OF, warn=pytest.fail, **given):
    settings = EclSettings.load(**TERMS, **given)
    return with_scenarios(read_economy(settings, day, warn)[0], settings, day, warn)


def scenarios(**levels):
    return {name: (path("2010-01", [level] * 24), weight) for name, (level, weight) in levels.items()}


def test_the_true_effect_is_found_and_worse_scenarios_cost_more(cyclical_run):
    given = scenarios(good=(4, 0.2), middling=(7, 0.5), bad=(10, 0.3))
    result = engine.ecl(cyclical_run, **TERMS, economy=[unemployment()], scenario=given, **QUICK)
    [driver] = result.drivers.to_dicts()
    assert driver["low"] < SIZE < driver["high"] < driver["low"] + 0.12
    assert (driver["finding"], result.warnings) == ("clear", [])
    table = result.by_scenario
    assert table["ecl"].is_sorted()
    assert (table["ecl"] * table["weight"]).sum() == pytest.approx(result.totals["ecl"], abs=0.02)
    months = result.explain(result.loans.filter(age=0, months_left=60)["loan_id"][0])
    good, bad = (months.filter(scenario=name)["default"] for name in ("good", "bad"))
    # January's figure is out in March; the paths end with 2011, and then take 24 months to meet.
    assert np.log(bad / good)[[2, 25, 38, 50]].to_list() == pytest.approx(
        6 * driver["size"] * np.array([1, 1, 12 / 25, 0])
    )
    alone = engine.ecl(cyclical_run, **TERMS, economy=[unemployment()], scenario=scenarios(mean=(7.3, 1)), **QUICK)
    assert alone.totals["ecl_lifetime"] < result.totals["ecl_lifetime"]


def test_a_rise_in_default_rates_that_was_not_expected_moves_loans_to_stage_2(cyclical_run):
    result = engine.ecl(cyclical_run, **TERMS, economy=[unemployment()], scenario=scenarios(slump=(15, 1)), **QUICK)
    moved = result.loans.filter(stage=2)
    assert moved.height > result.loans.height / 2
    assert (moved["pd_lifetime"] > 2 * moved["pd_origination"]).all()
    assert moved["ecl"].equals(moved["ecl_lifetime"])
    assert moved["age"].min() == 1
    assert "extrapolation" in result.warnings[0]


def test_a_wrong_sign_and_a_short_history_are_warned_of_and_a_size_can_be_stated(cyclical_run):
    upside_down = [unemployment().with_columns(unemployment=20 - pl.col("unemployment"))]
    result = engine.ecl(cyclical_run, **TERMS, economy=upside_down, as_of="2005-12", **QUICK)
    assert ["too short" in result.warnings[0], "wrong sign" in result.warnings[1]] == [True, True]
    result = engine.ecl(
        cyclical_run, **TERMS, economy=upside_down, drivers="Unemployment:-:-0.3", as_of="2005-12", **QUICK
    )
    assert (result.drivers.select("size", "finding").row(0), result.warnings) == ((-0.3, "stated"), [])


@pytest.mark.parametrize(
    ("source", "day", "latest"),
    [
        (HISTORY, AS_OF, 57),
        (HISTORY, date(2009, 12, 1), 57),
        (HISTORY, date(2009, 11, 30), 56),
        ((HISTORY, 7), AS_OF, 52),
        (HISTORY[::3], AS_OF, 54),
        (HISTORY[::3], date(2009, 11, 30), 51),
        (HISTORY[::3].with_columns(pl.col("date").dt.offset_by("3mo").dt.offset_by("-1d")), AS_OF, 54),
        (
            HISTORY[::3].with_columns(date=pl.format("{} Q{}", pl.col("date").dt.year(), pl.col("date").dt.quarter())),
            AS_OF,
            54,
        ),
        (HISTORY[::12].with_columns(pl.col("date").dt.year()), AS_OF, 36),
        (HISTORY.with_columns(published=pl.col("date").dt.offset_by("4mo10d")), date(2009, 12, 10), 54),
    ],
)
def test_a_figure_is_used_only_once_it_is_out(source, day, latest):
    assert economy_of(day, economy=[source]).known(NOW, NOW + 30).max() == latest


def test_the_latest_revision_that_is_out_counts():
    first = HISTORY.with_columns(published=pl.col("date").dt.offset_by("1mo"))
    revised = first.with_columns(pl.col("unemployment") + 100, pl.col("published").dt.offset_by("1y"))
    values = economy_of(economy=[pl.concat([revised, first])]).drivers[0].series.values[0]
    assert values[45:49].tolist() == [145, 146, 47, 48]


def test_a_national_scenario_moves_each_region_from_where_it_stands():
    prices = pl.concat(
        path("2005-01", [level] * 58, "House prices").with_columns(state=pl.lit(name))
        for name, level in (("a", 100), ("b", 300))
    )
    jobless = prices.select("date", "state", unemployment=pl.col("House prices") / 50)
    scenario = path("2009-10", [1000, 900, 900, 900], "HPI").with_columns(
        pl.Series("Unemployment rate", [4.0, 5, 6, 7])
    )
    economy = economy_of(economy=[prices, jobless], scenario=[scenario])
    growth, level = economy.known(NOW + 3, NOW + 3, economy.scenarios[0])[:, :, 0]
    assert (economy.regions, level.tolist()) == (("", "A", "B"), [7, 5, 9])
    assert growth == pytest.approx(100 * np.log(0.9))


def test_the_federal_reserves_own_files(real_data):
    folder = real_data("macro")
    given = {"economy": folder / "fed_2022_historic_domestic.csv"}
    given["scenario"] = (
        f"{folder}/fed_2022_baseline_domestic.csv=0,7,{folder}/fed_2022_severely_adverse_domestic.csv=30%"
    )
    economy = economy_of(date(2021, 12, 31), **given)
    assert [(each.key, each.form, each.sign) for each in economy.drivers] == [
        ("unemployment", "level", 1),
        ("house_prices", "growth", -1),
    ]
    assert [(each.name, each.weight) for each in economy.scenarios] == [
        ("Supervisory Baseline", 0.7),
        ("Supervisory Severely Adverse", 0.3),
    ]
    december = (2022 - 1970) * 12 + 11
    # The third quarter of 2022, against that of 2021.
    assert economy.known(december, december, economy.scenarios[1]).ravel() == pytest.approx(
        [8.9, 100 * np.log(221.1 / 265.8)]
    )
    warnings = []
    earlier = economy_of(warn=warnings.append, **given)
    assert earlier.known(NOW + 12, NOW + 12, earlier.scenarios[1])[0].item() == 8.9
    assert ["moved to start in January 2010" in each for each in warnings] == [True, True]


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"scenario": scenarios(a=(5, 0.5), b=(6, 0.4))}, "weights sum to 0.9, not to 1"),
        ({"scenario": scenarios(a=(5, 1.5), b=(6, -0.5))}, "cannot be '-0.5'"),
        ({"scenario": scenarios(a=(5, 1), b=(6, None))}, "has no weight"),
        ({"scenario": [path("2010-01", [1, 2], "gdp")]}, "lacks the driver 'unemployment'"),
        ({"scenario": [path("2008-01", [1, 2])]}, "ends in February 2008"),
        ({"drivers": "unemploymnt"}, "Did you mean 'unemployment'?"),
        ({"drivers": "unemployment:log"}, "'log' after 'unemployment'"),
        ({"drivers": "unemployment:growth"}, "not always above 0"),
        ({"economy": [HISTORY, HISTORY]}, "Keep it in one"),
        ({"economy": [(HISTORY, "soon")]}, "delay of publication cannot be 'soon'"),
        ({"economy": [path("2009-12", [1, 2])]}, "had been published by 2009-12-31"),
        ({"economy": [pl.concat([HISTORY, path("2006-01", [99])])]}, "row 73, gives 'unemployment' a second value"),
        (
            {"economy": [HISTORY.cast(pl.String).with_columns(pl.col("unemployment").replace("3.0", "3.O"))]},
            "row 4: The column 'unemployment' holds '3.O'",
        ),
    ],
)
def test_a_mistake_in_a_series_or_scenario_is_named(given, said):
    with pytest.raises(InputError, match=re.escape(said)):
        economy_of(**{"economy": [HISTORY]} | given)


def test_the_loans_regions_are_found_whatever_their_column_is_called(cyclical_run):
    series = unemployment().select("date", "unemployment", zone=pl.col("state").str.to_lowercase())
    result = engine.ecl(
        cyclical_run,
        **TERMS,
        economy=[series.with_columns(pl.col("zone").replace("south", "east"))],
        region="state",
        **QUICK,
    )
    assert "whose region has none: SOUTH" in result.warnings[0]
    assert engine.ecl(cyclical_run, **TERMS, economy=[series], **QUICK).drivers["finding"].item() == "clear"
    with pytest.raises(InputError, match="No loan's 'grade' is a region"):
        engine.ecl(cyclical_run, **TERMS, economy=[series], region="grade")
