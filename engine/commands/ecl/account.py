"""`engine explain` on a provision: one loan's figure in sentences, and month by month."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from engine.commands.ecl.result import Provision
from engine.html.tables import Table, counted

_FORMATS = {"month": "d", "age": "d", "open": ".6f", "default": ".6f", "repayment": ".6f", "pd": ".6f"}
_FORMATS |= {"exposure": ",.2f", "lgd": ".4f", "discount": ".6f", "ecl": ",.4f", "so_far": ",.2f"}
_HEADERS = ("Month", "Age", "Open", "Default", "Repayment", "PD", "Exposure", "LGD", "Discount", "Loss", "So far")


def explain_loss(folder: Path, loan_id: str) -> dict[str, Any]:
    result = Provision(folder)
    months = result.explain(loan_id).partition_by("scenario", "weight", as_dict=True, include_key=False)
    scenarios = [
        {
            "scenario": name,
            "weight": weight,
            "ecl_12m": own.head(12)["ecl"].sum(),
            "ecl_lifetime": own["ecl"].sum(),
            "months": own.with_columns(so_far=own["ecl"].cum_sum()).to_dicts(),
        }
        for (name, weight), own in months.items()
    ]
    loan = result.loans.filter(loan_id=loan_id).row(0, named=True)
    return {"as_of": result.as_of, "standard": result.settings["standard"], "loan": loan, "scenarios": scenarios}


def loss_sections(explanation: dict[str, Any]) -> Iterator[str | Table]:
    loan, scenarios = explanation["loan"], explanation["scenarios"]
    yield (
        f"On {explanation['as_of']}, loan {loan['loan_id']} was {counted(loan['age'], 'month')} old "
        f"and owed {loan['exposure']:,.2f}. It is in stage {loan['stage']}: {loan['stage_reason']}."
    )
    if loan["stage"] == 3:
        yield f"Its provision is that exposure times an LGD of {loan['lgd']:.2%}: {loan['ecl']:,.2f}."
        return
    arrears = "" if loan["days_past_due"] is None else f" It is {loan['days_past_due']:.0f} days past due."
    yield (
        f"It has {counted(loan['months_left'], 'month')} to run, at {loan['rate']:.3%} a year ({loan['schedule']}). "
        f"Its score puts its hazard of default at {loan['default_risk']:.2f} times the average, and that of early "
        f"repayment at {loan['repayment_risk']:.2f} times.{arrears} Its PD is {loan['pd_12m']:.2%} in 12 months and "
        f"{loan['pd_lifetime']:.2%} over its life, for which {loan['pd_origination']:.2%} was expected at origination."
    )
    yield "In each month, PD = open x default, and loss = PD x exposure x LGD x discount."
    for each in scenarios:
        rows = [[format(month[name], spec) for name, spec in _FORMATS.items()] for month in each["months"]]
        yield Table(f"{each['scenario']}, with a weight of {each['weight']:.2%}", _HEADERS, rows, ())
    rows = [
        [each["scenario"], f"{each['weight']:.2%}", f"{each['ecl_12m']:,.2f}", f"{each['ecl_lifetime']:,.2f}"]
        for each in [*scenarios, loan | {"scenario": "Weighted", "weight": 1.0}]
    ]
    yield Table("By scenario", ("Scenario", "Weight", "12-month loss", "Lifetime loss"), rows)
    twelve = loan["stage"] == 1 and explanation["standard"] == "ifrs9"
    yield f"Its provision is the {'12-month' if twelve else 'lifetime'} loss: {loan['ecl']:,.2f}."
