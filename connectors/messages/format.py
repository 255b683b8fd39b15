"""What both directions agree on: the version, the fields and the limits."""

from datetime import date

# Version 2 added `originated`. Only a message that has it says so, since an older reader would pass it over.
VERSIONS = (1, 2)

# The field that holds an outcome's `value`.
VALUE_FIELDS = {"status": "days_past_due", "resolved": "lgd"}
TEXT_FIELDS = ("type", "loan_id", "date", "originated")
NUMBER_FIELDS = ("version", "weight", *VALUE_FIELDS.values())
FIELDS = frozenset({*TEXT_FIELDS, *NUMBER_FIELDS, "features"})

# A further column of loans that came in messages: the features that each named and left null. It tells those from
# the ones that it lacks, and stays with the loan until that is scored.
BLANKS, BLANKS_SEPARATOR = "blanks", "\x1f"

MAX_BYTES = 262_144
MAX_FEATURES = 2_000
MAX_NAME_LENGTH = 256
FIRST_DAY, LAST_DAY = date(1950, 1, 1), date(2199, 12, 31)
