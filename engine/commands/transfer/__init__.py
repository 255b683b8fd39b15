"""`engine transfer`: a loss model from one portfolio to another."""
