"""What both directions agree on: the version, the fields and the limits."""

from datetime import date

VERSION = 1

# The field that holds an outcome's `value`.
VALUE_FIELDS = {"status": "days_past_due", "resolved": "lgd"}
TEXT_FIELDS = ("type", "loan_id", "date")
NUMBER_FIELDS = ("version", "weight", *VALUE_FIELDS.values())
FIELDS = frozenset({*TEXT_FIELDS, *NUMBER_FIELDS, "features"})

MAX_BYTES = 262_144
MAX_FEATURES = 2_000
MAX_NAME_LENGTH = 256
FIRST_DAY, LAST_DAY = date(1950, 1, 1), date(2199, 12, 31)
