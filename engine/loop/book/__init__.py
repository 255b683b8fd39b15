"""The book of loans, and what is known of each so far."""
