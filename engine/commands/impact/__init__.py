"""`engine impact`."""
