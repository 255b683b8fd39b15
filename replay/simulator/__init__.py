"""A seeded, simulated mortgage book whose true default probabilities and change dates are known."""

from replay.simulator.book import Book, simulate, write_book
from replay.simulator.tape import Tape, simulate_tape, write_tape

__all__ = ["Book", "Tape", "simulate", "simulate_tape", "write_book", "write_tape"]
