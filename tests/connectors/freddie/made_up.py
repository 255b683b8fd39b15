"""Made-up loans, written in each of Freddie Mac's layouts, and their outcomes worked out one loan at a time.

Nothing here is shared with the reader: fields are placed by their numbers in the published description.
"""

import calendar
import io
import random
import zipfile
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple


class Release(NamedTuple):
    origination: int
    performance: int
    reordered: bool = False

    @property
    def blanks(self):
        """Files of 2017 and before leave unknowns blank."""
        return self.performance <= 23

    def __str__(self):
        return f"{self.origination}+{self.performance}"


CURRENT, RELEASE_47 = Release(32, 32), Release(31, 35, reordered=True)
RELEASES = [*(Release(*widths) for widths in [(25, 17), (26, 23), (27, 26), (30, 30), (31, 32)]), CURRENT, RELEASE_47]
FEATURES = {
    "credit_score": 712,
    "first_time_buyer": "N",
    "metro_area": "16974",
    "insurance_percent": 0,
    "units": 1,
    "occupancy": "P",
    "ltv": 80,
    "dti": 36,
    "amount": 200_000,
    "channel": "R",
    "prepayment_penalty": "N",
    "state": "IL",
    "property_type": "SF",
    "postal_code": "00600",
    "purpose": "P",
    "borrowers": "2",
    "combined_ltv": 85,
    "interest_rate": 6.35,
    "term": 360,
    "amortisation": "FRM",
    "seller": "OTHER",
    "super_conforming": "N",
    "programme": None,
    "relief_refinance": "N",
    "valuation": None,
    "interest_only": "N",
    "vantage_score": None,
}


@dataclass
class Loan:
    """`history` maps months, counted from the first payment, to payments missed, "repossessed" or "unknown"."""

    loan_id: str
    history: dict
    first_payment: int = 200703
    ending: str | None = None
    proceeds: int | None = None
    forborne: tuple = ()
    features: dict = field(default_factory=lambda: dict(FEATURES))

    def month(self, age):
        year, month = divmod(self.first_payment // 100 * 12 + self.first_payment % 100 - 1 + age, 12)
        return year * 100 + month + 1

    def month_end(self, age):
        year, month = divmod(self.month(age), 100)
        return date(year, month, calendar.monthrange(year, month)[1])

    def balance(self, age):
        return self.features["amount"] - 100 * age

    @property
    def removed(self):
        return self.balance(sorted(self.history)[-2]) if len(self.history) > 1 else self.features["amount"]

    @property
    def loss(self):
        """Ten months' interest is unpaid, at 6.35% less 0.35; recoveries are 1,500 and expenses 9,000."""
        return self.removed * 1.05 + 9_000 - 1_500 - self.proceeds


def paying(*statuses):
    return dict(enumerate(statuses))


def random_loans(count, seed=0, quarter="07Q1"):
    rng, loans = random.Random(seed), []
    for number in range(count):
        history, missed = {}, 0
        first_payment = int(f"20{quarter[:2]}01") + rng.randrange(4)
        to_cut_off = (2010 - first_payment // 100) * 12 + 7 - first_payment % 100
        ending = rng.choice([None, None, "01", "01", "02", "03", "09", "15", "16", "96", "06"])
        for age in range(rng.randrange(2), to_cut_off if not ending and rng.random() < 0.8 else rng.randrange(5, 30)):
            missed = rng.choices([0, missed + 1, missed + 4], [60 if not missed else 1, 2, 0.2])[0]
            if age < 4 or rng.random() > 0.03:
                history[age] = rng.choices([missed, "repossessed", "unknown"], [200, 1, 2])[0]
        features = FEATURES | {
            "credit_score": rng.choice([None, 300, 640, 850]),
            "first_time_buyer": rng.choice([None, "Y", "N"]),
            "metro_area": rng.choice([None, "10180", "49740"]),
            "insurance_percent": rng.choice([None, 0, 25]),
            "units": rng.choice([None, 1, 4]),
            "occupancy": rng.choice([None, *"PIS"]),
            "ltv": rng.choice([None, 9, 99]),
            "combined_ltv": rng.choice([None, 99, 130]),
            "dti": rng.choice([None, 9, 65]),
            "amount": 1000 * rng.randrange(20, 700),
            "channel": rng.choice([None, *"RBCT"]),
            "state": rng.choice(["PR", "NY", "CA"]),
            "property_type": rng.choice([None, "SF", "CO", "MH"]),
            "postal_code": rng.choice([None, "00600", "01000", "10000", "99900"]),
            "purpose": rng.choice([None, *"PCNR"]),
            "borrowers": rng.choice([None, "1", "2"]),
            "seller": rng.choice(["OTHER", 'THE "FIRST" BANK, N.A.']),
            "super_conforming": rng.choice("YN"),
            "programme": rng.choice([None, *"HFR"]),
            "relief_refinance": rng.choice("YN"),
            "valuation": rng.choice([None, *"1234"]),
            "interest_only": rng.choice("YN"),
            "vantage_score": rng.choice([None, 701]),
        }
        sold = ending in ("02", "03", "09", "15") and rng.random() < 0.8
        proceeds = int(features["amount"] * rng.uniform(0, 1.3)) if sold else None
        loans.append(Loan(f"F{quarter}{number:07d}", history, first_payment, ending, proceeds, features=features))
    return loans


def expected_outcomes(loan, as_of, missed_payments=3, loss_lag=3):
    ages = sorted(loan.history)
    outcomes = dict.fromkeys(["defaulted", "closed", "censored", "resolved", "lgd"])
    outcomes["originated"] = loan.month_end(-1).replace(day=1)
    for age in ages:
        status = loan.history[age]
        behind = status == "repossessed" or (status != "unknown" and status >= missed_payments)
        if behind or (age == ages[-1] and loan.ending in ("02", "03", "09")):
            outcomes["defaulted"] = loan.month_end(age)
            break
    end = loan.month_end(ages[-1])
    if loan.ending:
        outcomes["closed"] = end
    if not outcomes["defaulted"]:
        if loan.ending != "01" and (loan.ending or end < as_of):
            outcomes["censored"] = end
    elif loan.ending == "01":
        outcomes |= {"resolved": end, "lgd": 0.0}
    elif loan.proceeds is not None:
        outcomes |= {"resolved": loan.month_end(ages[-1] + loss_lag), "lgd": loan.loss / loan.removed}
    return outcomes


def origination_line(loan, release):
    def coded(name, not_available="", spelling="{}"):
        value = loan.features[name]
        if value is None:
            return " " * len(not_available) if release.blanks else not_available
        return spelling.format(value)

    new, features = release.reordered, loan.features
    postal = features["postal_code"]
    fields = [
        *(coded("credit_score", "9999"), loan.first_payment, coded("first_time_buyer", "9"), loan.month(359)),
        *(coded("metro_area"), coded("insurance_percent", "999", "{:03d}"), coded("units", "99")),
        "O" if release.blanks and features["occupancy"] == "P" else coded("occupancy", "9"),
        *(coded("combined_ltv", "999"), coded("dti", "999"), coded("amount"), coded("ltv", "999")),
        *(coded("interest_rate"), coded("channel", "9"), coded("prepayment_penalty"), coded("amortisation")),
        *(coded("state"), coded("property_type", "99"), (postal or "000")[:3] if new else postal or ""),
        *(loan.loan_id, coded("purpose", "9"), coded("term"), coded("borrowers", "99", "0{}")),
        features["seller"] if new else features["seller"].replace("OTHER", "Other sellers"),
    ]
    earlier_id = "F04Q10000001" if features["relief_refinance"] == "Y" else ""
    if new:
        fields += [features["super_conforming"], earlier_id, coded("programme"), features["relief_refinance"]]
        fields += [coded("valuation", "7"), features["interest_only"], coded("vantage_score", "9999")]
    else:
        fields += ["LATEST SERVICER", features["super_conforming"].strip("N"), earlier_id, coded("programme", "9")]
        fields += [features["relief_refinance"].strip("N"), coded("valuation", "9"), features["interest_only"], "7"]
    return "|".join(map(str, fields[: release.origination]))


def performance_lines(loan, release):
    new = release.reordered
    for age, status in sorted(loan.history.items()):
        if status == "repossessed":
            status = "R" if release.blanks else "RA"
        elif status == "unknown":
            status = "XX" if new or release.blanks else ""
        elif new:
            status = f"{status:02d}"
        fields = {1: loan.loan_id, 2: loan.month(age), 3: f"{loan.balance(age)}.00", 4: status, 5: f"{age:03d}"}
        fields |= {6: 360 - age, 11: 6.35, 12: "0.00", 26: 999, 30: "F" * (age in loan.forborne), 34: "A SERVICER"}
        if loan.ending and age == max(loan.history):
            fields |= {3: "0.00", 9: loan.ending, 10: loan.month(age), 13: loan.month(age - 10), 15: "U"}
            fields[27] = loan.removed
            if loan.proceeds is not None:
                sign = -1 if new else 1
                fields |= {14: sign * 1_000, 15: sign * loan.proceeds, 16: sign * 500, 17: -sign * 9_000}
                fields[22] = f"{-sign * loan.loss:.2f}"
        yield "|".join(str(fields.get(number, "")) for number in range(1, release.performance + 1))


def texts(loans, release=CURRENT):
    origination = "".join(origination_line(loan, release) + "\n" for loan in loans)
    performance = "".join(line + "\n" for loan in loans for line in performance_lines(loan, release))
    return origination.encode(), performance.encode()


def files(loans, release=CURRENT, period="2007Q1"):
    """The two files by name, as that release names them."""
    if release.reordered:
        names = f"orig_{period}.txt", f"perf_{period}.txt"
    elif release.blanks:
        names = (f"historical_data1_{role}{period[4:]}{period[:4]}.txt" for role in ("", "time_"))
    else:
        names = f"historical_data_{period}.txt", f"historical_data_time_{period}.txt"
    return dict(zip(names, texts(loans, release), strict=True))


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def write(folder, members):
    for name, content in members.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder
