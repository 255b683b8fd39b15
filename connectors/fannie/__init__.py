"""Fannie Mae's Single-Family Loan Performance data."""
