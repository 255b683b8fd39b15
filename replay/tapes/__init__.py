"""Reading a tape, which has a row for each loan in each period."""
