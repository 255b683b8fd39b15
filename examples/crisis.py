"""Draw the four policies through a simulated crisis: python -m examples.crisis [PICTURE.svg]"""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

import engine
import replay

FIRST, LAST = 2004, 2011
COLOURS = {"static": "#9a9a9a", "stm": "#d55e00", "ltm": "#e6a800", "hybrid": "#0072b2"}
WIDTH, HEIGHT, TOP, BOTTOM = 960, 400, 96, 360

#: For each line: its points in time, as years, and its values.
Lines = Mapping[str, tuple[list[float], list[float]]]


def measured() -> tuple[Lines, Lines, pl.DataFrame]:
    """The default rate, actual and predicted, by quarter; the Gini by year; and each policy's means."""
    book = replay.simulate(500_000)
    compared = engine.compare(book.loans, as_of=book.as_of, outcome_months=12)
    made = pl.col("originated")
    quarters = (
        compared.scores.select("loan_id", *COLOURS)
        .join(book.loans, on="loan_id")
        .filter(made.dt.year().is_between(FIRST, LAST))
        .group_by(at=made.dt.year() + (made.dt.quarter() - 0.5) / 4)
        .agg(pl.col(*COLOURS).mean(), actual=(pl.col("defaulted") <= made.dt.offset_by("12mo")).fill_null(False).mean())
        .sort("at")
    )
    years = compared.vintages.filter(pl.col("year").is_between(FIRST, LAST)).sort("year")
    rates = {name: (quarters["at"].to_list(), quarters[name].to_list()) for name in ("actual", *COLOURS)}
    own = {name: years.filter(contender=name) for name in COLOURS}
    ginis = {name: ((each["year"] + 0.5).to_list(), each["gini"].to_list()) for name, each in own.items()}
    return rates, ginis, years.group_by("contender").agg(pl.col("gini", "log_loss").mean())


def panel(title: str, lines: Lines, left: int, right: int, step: float, spelling: str) -> Iterator[str]:
    values = [value for _, own in lines.values() for value in own]
    ticks = range(int(min(values) / step), int(max(values) / step) + 2)

    def x(year: float) -> float:
        return round(left + (right - left) * (year - FIRST) / (LAST + 1 - FIRST), 1)

    def y(value: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (value / step - ticks[0]) / (len(ticks) - 1), 1)

    yield f'<text x="{left - 40}" y="{TOP - 16}" font-weight="bold">{title}</text>'
    for tick in (each * step for each in ticks):
        yield f'<path d="M{left} {y(tick)}H{right}" stroke="#e4e4e4"/>'
        yield f'<text x="{left - 6}" y="{y(tick) + 4}" text-anchor="end" fill="#555">{tick:{spelling}}</text>'
    for year in range(FIRST, LAST + 1):
        yield f'<text x="{x(year + 0.5)}" y="{BOTTOM + 20}" text-anchor="middle" fill="#555">{year}</text>'
    for name, (years, own) in lines.items():
        points = " ".join(f"{x(year)},{y(value)}" for year, value in zip(years, own, strict=True))
        if name in COLOURS:
            width = 3.5 if name == "hybrid" else 1.8
            yield f'<polyline points="{points}" fill="none" stroke="{COLOURS[name]}" stroke-width="{width}"/>'
        else:
            yield f'<polygon points="{x(years[0])},{BOTTOM} {points} {x(years[-1])},{BOTTOM}" opacity=".13"/>'


def picture(rates: Lines, ginis: Lines, means: pl.DataFrame) -> Iterator[str]:
    yield f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" style="font:13px sans-serif">'
    yield f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>'
    for number, (name, colour) in enumerate(COLOURS.items()):
        left, (_, gini, loss) = 20 + 235 * number, means.row(by_predicate=pl.col("contender") == name)
        yield f'<path d="M{left} 22h24" stroke="{colour}" stroke-width="4"/>'
        yield f'<text x="{left + 32}" y="27" font-size="16" font-weight="bold">{name}</text>'
        yield f'<text x="{left + 32}" y="46" fill="#555">Gini {gini:.3f}, log loss {loss:.4f}</text>'
    yield from panel("Predicted default rate, and the actual in grey, by quarter made", rates, 60, 560, 0.005, ".1%")
    yield from panel("Gini, by year made", ginis, 630, 945, 0.1, ".1f")
    yield "</svg>\n"


if __name__ == "__main__":
    path = Path(sys.argv[1] if len(sys.argv) > 1 else "crisis.svg")
    path.write_text("\n".join(picture(*measured())))
    print(f"Drawn in {path}")
