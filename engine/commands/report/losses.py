"""Loss given default and expected loss, in a run that models them."""

import polars as pl

from engine.commands.report.digest import Digest
from engine.html.blocks import Section, abreast, note, table
from engine.html.charts import Series, bar_chart
from engine.html.tables import Table, amount, number, rate
from engine.store.reader import RunReader


def losses_section(run: RunReader, book: Digest) -> Section | None:
    if not run.settings.get("lgd_learner"):
        return None
    if not book.losses.height:
        return Section(
            "Losses", [note("No loan has an expected loss yet: the loss model waits for enough ended workouts.")]
        )
    mature = pl.col("mature_exposure") > 0
    years = (
        book.losses.group_by(year=pl.col("month") // 12 + 1970, maintain_order=True)
        .sum()
        .with_columns(
            pl.col("predicted_lgd", "realised_lgd") / pl.col("workout_weight"),
            expected_rate=pl.when(mature)
            .then(pl.col("mature_expected") / pl.col("mature_exposure"))
            .otherwise(pl.col("expected") / pl.col("exposure")),
            lost_rate=pl.when(mature).then(pl.col("lost") / pl.col("mature_exposure")),
        )
    )
    in_money = bool(run.settings.get("exposure"))
    rows = [
        [
            str(row["year"]),
            *([amount(row["exposure"]), amount(row["expected"])] if in_money else []),
            rate(row["expected_rate"]),
            rate(row["lost_rate"]),
            f"{row['workouts']:,}",
            f"{row['open_workouts']:,}",
            number(row["predicted_lgd"], ".1%"),
            number(row["realised_lgd"], ".1%"),
        ]
        for row in years.iter_rows(named=True)
    ]
    headers = ["Vintage", *(["Exposure", "Expected loss"] if in_money else []), "Expected loss rate", "Lost so far"]
    headers += ["Workouts ended", "Still open", "LGD predicted", "LGD realised"]

    def pair(predicted: str, realised: str) -> list[Series]:
        return [
            Series(name, years["year"], years[column])
            for name, column in (("Realised", realised), ("Predicted", predicted))
        ]

    text = (
        "Expected loss is PD times loss given default (LGD), as predicted when each loan was made. Where a year has "
        "mature loans, its rates cover those. A loss counts once its workout has ended, so a year with open workouts "
        "will lose more than it shows."
    )
    charts = abreast(
        bar_chart(
            f"Loss, as a share of {'exposure' if in_money else 'loans'}",
            pair("expected_rate", "lost_rate"),
            percent=True,
        ),
        bar_chart("LGD of the ended workouts", pair("predicted_lgd", "realised_lgd"), percent=True),
    )
    return Section("Losses", [note(text), charts, table(Table("", headers, rows))])
