"""The findings as tables of text, for the terminal and the pages."""

from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from engine.commands.impact.loans import WHOLE_RUN
from engine.commands.impact.result import Impact
from engine.html.tables import Table, listed, number, p_value, rate

Row = dict[str, Any]

_MOST_FEATURES, _MOST_PROXIES, _MOST_NAMED = 5, 10, 8
_TOO_SMALL = "too small to judge"


def _share(value: float | None) -> str:
    return number(value, ".1%")


def _ranged(row: Row, name: str, spec: str) -> str:
    """A figure with its 95% interval."""
    value, low, high = (number(row[name + end], spec) for end in ("", "_low", "_high"))
    return value if "-" in (value, low) or low == high else f"{value} ({low} to {high})"


def _table(title: str, frame: pl.DataFrame, cells: Mapping[str, Callable[[Row], str]], left: int = 1) -> Table | None:
    rows = [[cell(row) for cell in cells.values()] for row in frame.iter_rows(named=True)]
    return Table(title, list(cells), rows, range(left)) if rows else None


def of_period(frame: pl.DataFrame, period: str) -> pl.DataFrame:
    return frame.filter(period=period) if frame.height else frame


def _group(row: Row) -> str:
    return f"{row['column']}: {row['group']}"


def _loans(row: Row) -> str:
    return f"{row['loans']:,}"


def _period(row: Row) -> str:
    return row["period"].capitalize()


def summary(found: Impact) -> Table | None:
    cells: dict[str, Callable[[Row], str]] = {"Vintage": _period, "Loans": _loans}
    cells |= {
        "With outcome": lambda row: f"{row['with_outcome']:,}",
        "Default rate": lambda row: rate(row["default_rate"]),
    }
    if "acceptance" not in found.summary:
        return _table("Outcomes", found.summary, cells | {"Loss": lambda row: rate(row["loss_rate"])})
    cells |= {
        "Accepted": lambda row: _share(row["acceptance"]),
        "Default rate, accepted": lambda row: rate(row["accepted_default_rate"]),
        "Loss, accepted": lambda row: rate(row["accepted_loss_rate"]),
        "Default rate, declined": lambda row: rate(row["declined_default_rate"]),
    }
    return _table("Acceptance", found.summary, cells)


def _ratio(row: Row) -> str:
    if row["too_small"]:
        return _TOO_SMALL
    return _ranged(row, "ratio", ".2f") + " *" * bool(row["under_four_fifths"])


def acceptance(found: Impact, period: str) -> Table | None:
    if "acceptance" not in found.groups:
        return None
    cells = {
        "Group": _group,
        "Loans": _loans,
        "Accepted": lambda row: _ranged(row, "acceptance", ".1%"),
        "Impact ratio (* under 0.8)": _ratio,
        "Goods accepted": lambda row: _share(row["goods_accepted"]),
        "Bads accepted": lambda row: _share(row["bads_accepted"]),
    }
    return _table("Acceptance by group", of_period(found.groups, period), cells)


_CALIBRATION: dict[str, Callable[[Row], str]] = {
    "With outcome": lambda row: f"{row['with_outcome']:,}",
    "Mean PD": lambda row: rate(row["predicted"]),
    "Default rate": lambda row: _ranged(row, "observed", ".2%"),
}


def calibration(found: Impact, period: str) -> Table | None:
    gini = {
        "Gini": lambda row: _TOO_SMALL if row["gini"] is None and row["with_outcome"] else _ranged(row, "gini", ".2f")
    }
    cells = {"Group": _group, "Loans": _loans, **_CALIBRATION, **gini}
    return _table("Calibration and ranking by group", of_period(found.groups, period), cells)


def gaps(found: Impact, period: str) -> Table | None:
    if not (own := of_period(found.gaps, period)).height:
        return None
    largest = own.filter(
        pl.col("points").abs().rank("ordinal", descending=True).over("column", "group") <= _MOST_FEATURES
    )
    cells = {
        "Group": lambda row: f"{_group(row)}, against {row['against']}",
        "Feature": lambda row: row["feature"],
        "Points": lambda row: _ranged(row, "points", "+z.1f"),
    }
    return _table("The features that make the gap (20 points less double the odds of default)", largest, cells, 2)


def proxies(found: Impact, period: str) -> Table | None:
    if not (own := of_period(found.proxies, period)).height:
        return None
    cells = {
        "Feature": lambda row: row["feature"],
        "Stands in for": _group,
        "Strength": lambda row: number(row["strength"], ".2f"),
        "In a model": lambda row: "yes" if row["in_a_model"] else "no",
    }
    likely = own.filter("likely").group_by("column", maintain_order=True).head(_MOST_PROXIES)
    return _table("Likely proxies", likely, cells, 2)


def grades(found: Impact, period: str) -> Table | None:
    cells = {
        "Grade": lambda row: row["grade"],
        "PD up to": lambda row: f"{100 * row['highest_pd']:.3g}%",
        "Share": lambda row: _share(row["share"]),
        **_CALIBRATION,
        "Jeffreys p (PD too low)": lambda row: "-" if row["jeffreys_p"] is None else p_value(row["jeffreys_p"]),
    }
    return _table("Back-test of each grade", of_period(found.grades, period), cells)


def migration(found: Impact, period: str) -> Table | None:
    if not (own := of_period(found.migration, period)).height:
        return None
    shares = {(old, new): share for old, new, share in own.select("old", "new", "share").iter_rows()}
    names = [name for name in found.about["grades"] if any(name in pair for pair in shares)]
    old, new = found.about["models"]
    rows = [[one, *(_share(shares.get((one, other))) for other in names)] for one in names]
    return Table(f"Grades under {old} (down) and {new} (across), as shares of all loans", ["Grade", *names], rows)


def swaps(found: Impact, period: str) -> Table | None:
    if not (own := of_period(found.swaps, period)).height:
        return None
    old, new = found.about["models"]
    cells = {
        "Set": lambda row: f"{_group(row)}, {row['set']}" if row["column"] else row["set"].capitalize(),
        "Loans": _loans,
        "Share": lambda row: _share(row["share"]),
        "With outcome": _CALIBRATION["With outcome"],
        "Default rate": lambda row: _ranged(row, "default_rate", ".2%"),
        "Loss": lambda row: rate(row["loss_rate"]),
    }
    shown = own.filter(pl.col("column").is_null() | pl.col("set").str.starts_with("newly"))
    basis = "the models may have learned from these loans" if own["in_sample"][0] else "loans that neither had seen"
    return _table(f"Swap sets from {old} to {new} ({basis})", shown, cells)


def changes(rows: pl.DataFrame) -> Table | None:
    def moved(name: str, spec: str) -> Callable[[Row], str]:
        return lambda row: f"{number(row[name + '_before'], spec)} to {number(row[name + '_after'], spec)}"

    cells: dict[str, Callable[[Row], str]] = {
        "Date": lambda row: row["date"].replace("-", "\N{NON-BREAKING HYPHEN}"),
        "Model": lambda row: row["model"],
        "What": lambda row: f"held {row['type']}" if row["held"] else row["type"],
    }
    known = {column.name for column in rows if column.count()}
    if "acceptance_after" in known:
        cells["Acceptance"] = moved("acceptance", ".1%")
        cells["Swapped in, out"] = lambda row: f"{_share(row['newly_accepted'])}, {_share(row['newly_declined'])}"
    if "upgraded" in known:
        cells["Graded up, down"] = lambda row: f"{_share(row['upgraded'])}, {_share(row['downgraded'])}"
    if "worst_hit" in known:
        cells |= {"Group worst hit": lambda row: row["worst_hit"] or "-", "Its ratio": moved("ratio", ".2f")}
    return _table("Each change of model, on the latest applicants of its day", rows, cells, 3)


def of_groups_and_grades(found: Impact, period: str = WHOLE_RUN) -> list[Table]:
    return [table for make in (acceptance, calibration, gaps, proxies, grades) if (table := make(found, period))]


def of_two_models(found: Impact, period: str = WHOLE_RUN) -> list[Table]:
    return [table for make in (swaps, migration) if (table := make(found, period))]


def findings(found: Impact) -> list[str]:
    """What a committee should hear first."""
    about, whole, said = found.about, found.summary.row(0, named=True), []
    if "acceptance" in whole:
        share = about["cut_off_share"]
        rule = (
            f"A monthly cut-off for {100 * share:.4g}% of recent applicants"
            if share
            else f"A cut-off of {rate(about['cut_off'])}"
        )
        said.append(f"{rule} accepts {_share(whole['acceptance'])} of {whole['loans']:,} loans.")
        if whole["accepted_default_rate"] is not None:
            said[0] += (
                f" Of those with an outcome, {rate(whole['accepted_default_rate'])} defaulted, and lost "
                f"{rate(whole['accepted_loss_rate'])} of the amount lent."
            )
    else:
        said.append("The run has no cut-off. Give --cut-off to see who would be accepted.")
    if "ratio" in found.groups and found.groups["ratio"].count():
        low = _named(found.groups.filter("under_four_fifths"), _group)
        said.append(
            f"Under four-fifths of the best-treated group: {low}." if low else "No judged group is under four-fifths."
        )
    if found.groups.height and (small := _named(of_period(found.groups, WHOLE_RUN).filter("too_small"), _group)):
        said.append(f"Too small to judge: {small}.")
    if found.proxies.height:
        likely = _named(found.proxies.filter("likely"), lambda row: f"{row['feature']} for {row['column']}")
        said.append(f"Likely proxies: {likely}." if likely else "No single feature is a likely proxy.")
    if found.changes.height and (held := found.changes.filter("held", pl.col("model").is_in(about["waiting"]))).height:
        said.append(f"A guard holds {held['model'][-1]}: {held['reason'][-1]}.")
    return said


def _named(frame: pl.DataFrame, name: Callable[[Row], str]) -> str:
    """Each finding once, with its years unless it holds for the whole run."""
    periods: dict[str, list[str]] = {}
    for row in frame.iter_rows(named=True):
        periods.setdefault(name(row), []).append(row["period"])
    return listed(
        [own if WHOLE_RUN in when else f"{own} (in {listed(when)})" for own, when in periods.items()], _MOST_NAMED
    )


def caveats(found: Impact) -> str:
    about, loss = found.about, found.about["loss"]
    base = f"'{loss['amount']}'" if loss["amount"] else "the amount lent, taking all loans as equal in size"
    text = (
        "Figures are weighted, and brackets hold 95% intervals. The loss is that of defaults within "
        f"{about['horizon']} months, as a share of {base}. "
        f"It is known for {loss['known_losses']:,} of {loss['defaults']:,} defaults"
        + (
            f", and the others are taken to lose {loss['assumed_lgd']:.0%}. "
            if loss["known_losses"] < loss["defaults"]
            else ". "
        )
    )
    if about["sampled"] < about["loans"]:
        text += f"Features and pairs of models are measured on a sample of {about['sampled']:,} loans. "
    return text + (
        "Outcomes are known only for loans that were made, so nothing here shows how those who were turned away would "
        "have done. These figures are not legal advice."
    )
