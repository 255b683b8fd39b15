"""`engine validate`: learners ranked on a table."""
