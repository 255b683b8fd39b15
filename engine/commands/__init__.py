"""The work behind each command, with its settings and its page."""
