"""Following a tape's loans from one period to the next."""
