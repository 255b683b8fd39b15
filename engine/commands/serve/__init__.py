"""`engine serve`: scores over HTTP."""
