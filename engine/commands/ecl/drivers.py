"""From `--economy`, `--drivers` and `--scenario` to the economy as it was known on a day."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from connectors.errors import InputError, suggestion
from connectors.tables import ReadOptions
from connectors.tables.protocol import located
from engine.commands.ecl.series import NotYetPublished, SeriesTable, month_text, series_key
from engine.commands.ecl.settings import EclSettings
from engine.core.dates import MONTH, ordinal
from engine.html.tables import listed
from engine.models.lifetime.economy import FORMS, Driver, Economy, Scenario, Series

Warn = Callable[[str], None]

_MOST_DRIVERS, _MOST_SCENARIOS, _LONGEST_PATH = 8, 20, 600
# A series this many months behind is stale, and a scenario that starts this long after the day was written for another.
_YEAR = 12
_OF_THE_FED = ("unemployment", "house_prices")
_GROWS = re.compile(r"price|index|gdp|income|wage|earning|cpi|production")
_DOES_NOT_GROW = re.compile(r"growth|rate|yield|change|inflation|volatility|spread|ratio|yoy|pct")
_RAISES = re.compile(r"unemploy|jobless|volatility|vix|spread|bbb|insolvenc|bankrupt|debt")
_LOWERS = re.compile(r"house|home|property|real_estate|gdp|income|wage|employment|stock|dow_jones|production")


def read_economy(settings: EclSettings, day: date, warn: Warn) -> tuple[Economy, str | None]:
    """The economy without scenarios, and the name that its files give their column of regions."""
    if not settings.economy:
        return Economy(), None
    tables = []
    for given in settings.economy:
        source, delay, _ = _parts(given)
        if delay is not None and not re.fullmatch(r"\d{1,2}", str(delay).strip()):
            raise InputError(f"The delay of publication cannot be '{delay}'. Give whole months: --economy FILE=2.")
        tables.append((_table(source, settings, day), None if delay is None else int(delay)))
    names = {key: name for table, _ in reversed(tables) for key, name in table.names.items()}
    drivers = []
    for key, options in _chosen(settings.drivers, names, [table for table, _ in tables]).items():
        series = _joined([table.series(key, delay) for table, delay in tables if key in table.names])
        drivers.append(_driver(key, series, options))
        if np.isnan(drivers[-1].known(("",), *(ordinal(day) // MONTH - 1,) * 2)).any():
            raise NotYetPublished(
                f"'{series.name}' in {series.source} has too few figures by {day}. Give earlier ones."
            )
        if series.last + series.delay + _YEAR < ordinal(day) // MONTH:
            warn(
                f"'{series.name}' in {series.source} ends in {month_text(series.last)}. Its last figure is held since."
            )
    regions = sorted({region for each in drivers for region in each.series.regions})
    column = next((table.region for table, _ in tables if table.region), None)
    return Economy(tuple(drivers), tuple(regions)), column


def _parts(given: Any) -> tuple[Any, Any, str | None]:
    """A source, its delay or weight, and its name."""
    if isinstance(given, tuple | list):
        source, figure, name = [*given, None, None, None][:3]
        return source, figure, name
    if isinstance(given, str) and "=" in given and not Path(given).is_file():
        source, _, figure = given.rpartition("=")
        return source.strip(), figure, None
    return given, None, None


def _table(source: Any, settings: EclSettings, until: date | None) -> SeriesTable:
    options: ReadOptions = settings.read_options()
    return SeriesTable(located(source, None, None), options, settings.region, until)


def _chosen(asked: Sequence[str], names: dict[str, str], tables: Sequence[SeriesTable]) -> dict[str, list[str]]:
    """Each driver's key, and what was said after its name."""
    chosen: dict[str, list[str]] = {}
    for name, *options in (each.split(":") for each in asked):
        if series_key(name) not in names:
            raise InputError(
                f"--economy has no series '{name}'.{suggestion(name, names.values())} "
                f"It has: {', '.join(names.values())}."
            )
        chosen[series_key(name)] = [each.strip().lower() for each in options]
    for table in () if asked else tables:
        # The Federal Reserve's sixteen series move together, and no book's history can tell them all apart.
        few = [key for key in _OF_THE_FED if key in table.names and table.label and len(table.names) > _MOST_DRIVERS]
        chosen |= {key: [] for key in few or table.names}
    if len(chosen) > _MOST_DRIVERS:
        raise InputError(
            f"{len(chosen)} series are over the limit of {_MOST_DRIVERS} drivers. Choose some with --drivers, from: "
            f"{listed(list(names.values()), 20)}. Regions belong in one column, with a row for each region and date."
        )
    return chosen


def _joined(given: Sequence[Series]) -> Series:
    """A national series may stand beside a regional one of the same name."""
    if len(given) == 1:
        return given[0]
    nation, regional = sorted(given, key=lambda each: len(each.regions))[:2]
    if len(given) > 2 or len(nation.regions) > 1 or len(regional.regions) == 1:
        raise InputError(f"Both {given[0].source} and {given[1].source} hold '{nation.name}'. Keep it in one.")
    column = np.arange(regional.first, regional.last + 1) - nation.first
    own = np.where(column < 0, np.nan, nation.values[0].take(column, mode="clip"))
    return replace(regional, values=np.vstack([own, regional.values[1:]]), national=True)


def _driver(key: str, series: Series, options: Sequence[str]) -> Driver:
    positive = not (series.values <= 0).any()
    grows = positive and _GROWS.search(key) and not _DOES_NOT_GROW.search(key)
    driver = Driver(
        key, series, "growth" if grows else "level", 1 if _RAISES.search(key) else -bool(_LOWERS.search(key))
    )
    for option in options:
        if option in FORMS:
            driver = replace(driver, form=option)
        elif option in ("+", "-"):
            driver = replace(driver, sign=1 if option == "+" else -1)
        elif re.fullmatch(r"[-+]?(\d{1,6}(\.\d*)?|\.\d+)", option):
            driver = replace(driver, size=float(option))
        else:
            raise InputError(
                f"In --drivers, '{option}' after '{series.name}' is not level, change or growth, nor +, - or a size."
            )
    if driver.form == "growth" and not positive:
        raise InputError(f"'{series.name}' in {series.source} is not always above 0, so it has no growth. Use :change.")
    return driver


def with_scenarios(economy: Economy, settings: EclSettings, day: date, warn: Warn) -> Economy:
    if not settings.scenario:
        return economy
    if len(settings.scenario) > _MOST_SCENARIOS:
        raise InputError(f"{len(settings.scenario)} scenarios are over the limit of {_MOST_SCENARIOS}.")
    given = [_parts(each) for each in settings.scenario]
    tables = [_table(source, settings, None) for source, _, _ in given]
    weights = [_weight(weight, table, len(given)) for (_, weight, _), table in zip(given, tables, strict=True)]
    if abs(sum(weights) - 1) > 1e-6:
        each = ", ".join(f"{table.name} {weight:g}" for table, weight in zip(tables, weights, strict=True))
        raise InputError(
            f"The scenarios' weights sum to {sum(weights):g}, not to 1: {each}. Write each as 0.25, 25% or 1/4."
        )
    scenarios: list[Scenario] = []
    for number, ((source, _, name), table, weight) in enumerate(zip(given, tables, weights, strict=True), 1):
        if len(table.labels) > 1:
            raise InputError(
                f"{table.name} holds the scenarios {listed(table.labels)}. Give each its own file and weight."
            )
        stem = Path(source).name.partition(".")[0] if isinstance(source, str | Path) else f"scenario {number}"
        name = str(name or next(iter(table.labels), stem))
        name += f" ({number})" * any(each.name == name for each in scenarios)
        scenarios.append(_scenario(name, weight / sum(weights), table, economy.drivers, day, warn))
    return replace(economy, scenarios=tuple(scenarios))


def _weight(given: Any, table: SeriesTable, scenarios: int) -> float:
    if given is None and scenarios == 1:
        return 1.0
    if given is None:
        raise InputError(f"The scenario {table.name} has no weight. Give one after its name: --scenario FILE=0.3.")
    text = str(given).strip()
    try:
        weight = (float(Fraction(text)) if "/" in text else float(text.rstrip("%"))) / (100 if "%" in text else 1)
    except (ValueError, ArithmeticError):
        weight = -1.0
    if not weight >= 0:
        raise InputError(f"The weight of the scenario {table.name} cannot be '{text}'. Give a share, such as 0.3.")
    return weight


def _scenario(
    name: str, weight: float, table: SeriesTable, drivers: Sequence[Driver], day: date, warn: Warn
) -> Scenario:
    if lacking := [f"'{each.series.name}'" for each in drivers if each.key not in table.names]:
        raise InputError(
            f"The scenario {table.name} lacks the driver {listed(lacking)}. Add that column, or choose the drivers "
            f"with --drivers. It has: {listed(list(table.names.values()), 20)}."
        )
    paths, now = {each.key: table.series(each.key) for each in drivers}, ordinal(day) // MONTH
    start = min(path.first for path in paths.values())
    if moved := start > now + _YEAR:
        warn(
            f"The scenario '{name}' starts in {month_text(start)}, over a year after {day}. "
            f"It has been moved to start in {month_text(now + 1)}. Its rates are taken as they are, and its "
            "indexes by their growth."
        )
        paths = {key: replace(path, first=path.first - start + now + 1) for key, path in paths.items()}
    rebased = set()
    for driver in drivers:
        path, what = paths[driver.key], f"'{paths[driver.key].name}' in the scenario {table.name}"
        if path.last <= max(now, driver.series.last):
            raise InputError(f"{what} ends in {month_text(path.last)}. A scenario must go on after {day}.")
        if path.last > now + _LONGEST_PATH:
            raise InputError(f"{what} runs to {month_text(path.last)}, over the limit of {_LONGEST_PATH} months.")
        if np.isnan(path.values).any():
            raise InputError(f"{what} starts later in some regions than in others. Give them the same first date.")
        if driver.form == "growth" and (path.values <= 0).any():
            raise InputError(f"{what} is not always above 0. Give the index itself, as in {driver.series.source}.")
        if driver.form == "growth" and (moved or driver.is_rebased(path)):
            rebased.add(driver.key)
            if path.first > driver.series.last and not moved:
                warn(
                    f"{what} is not on the base of {driver.series.source}, so only its growth from its first period "
                    f"on is used. To count that period too, add a row for {month_text(driver.series.last)}."
                )
    return Scenario(name, weight, paths, frozenset(rebased))
