"""Freddie Mac's Single-Family Loan-Level Dataset, read as downloaded."""
