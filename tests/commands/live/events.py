def loan(name, day="2003-01-10", **features):
    features = {"credit_score": 700, "ltv": 80, "dti": 35, "state": "OH"} | features
    return {"type": "originated", "loan_id": str(name), "date": day, "features": features}


def loans(prefix, count, day="2003-01-10"):
    return [loan(f"{prefix}{number}", day, credit_score=550 + number % 270) for number in range(count)]
