"""`engine impact`: what a run's models do to applicants."""
