"""`engine ecl`: the expected credit loss of the loans that are open on a day."""
