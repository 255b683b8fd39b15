"""`engine publish`: a table's history, sent to a topic."""
