"""The results as tables of text, for the terminal and the page alike."""

from collections.abc import Sequence

from engine.commands.drift.comparison import Comparison
from engine.html.tables import Table, p_value


def over_time(comparisons: Sequence[Comparison]) -> Table:
    rows = []
    for one in comparisons:
        errors = [f"{error:.4f}" for pair in one.errors[:1] for error in (pair.out_of_sample, pair.out_of_time)]
        count = f"{len(one.shifted_features)} of {len(one.features)}" if one.features else "-"
        kinds = ", ".join(one.kinds) or ("none" if one.features else "not tested")
        kinds += " (outcome not tested)" if one.features and one.untested and not one.outcome else ""
        rows.append(
            [
                one.current,
                f"{one.current_loans:,}",
                count,
                *(errors or ["-", "-"]),
                kinds,
                ", ".join(one.shifted_features[:3]),
            ]
        )
    headers = [
        "Window",
        "Loans",
        "Features shifted",
        "Error out of sample",
        "Error out of time",
        "Kinds of shift",
        "Moved most",
    ]
    return Table("Each window against its reference", headers, rows, left=(5, 6))


def in_detail(comparison: Comparison) -> list[Table]:
    rows = [
        [
            shift.signal,
            shift.test,
            f"{shift.statistic:.4g}",
            p_value(shift.p_value),
            f"{shift.effect:.3f}",
            comparison.finding(shift),
            shift.detail,
        ]
        for shift in comparison.features + comparison.joint + comparison.outcome
    ]
    title = (
        f"{comparison.current} ({comparison.current_loans:,} loans) "
        f"against {comparison.reference} ({comparison.reference_loans:,} loans)"
    )
    errors = [[pair.measure, f"{pair.out_of_sample:.4f}", f"{pair.out_of_time:.4f}"] for pair in comparison.errors]
    tables = [
        Table(title, ["Signal", "Test", "Statistic", "p", "Effect", "Finding", "Detail"], rows, left=(0, 1, 5, 6)),
        Table("A model of the reference", ["Measure", "Out of sample", "Out of time"], errors),
    ]
    return [table for table in tables if table.rows]


def result_tables(comparisons: Sequence[Comparison]) -> list[Table]:
    return ([over_time(comparisons)] if len(comparisons) > 1 else []) + in_detail(comparisons[-1])
