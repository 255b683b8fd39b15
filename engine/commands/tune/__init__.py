"""`engine tune`: a search for a learner's parameters."""
