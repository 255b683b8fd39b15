"""A seeded, simulated mortgage book whose true default probabilities and change dates are known."""

from replay.simulator.book import Book, simulate, write_book

__all__ = ["Book", "simulate", "write_book"]
