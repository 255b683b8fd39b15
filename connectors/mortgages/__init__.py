"""What Freddie Mac's and Fannie Mae's loan-level files have in common."""
