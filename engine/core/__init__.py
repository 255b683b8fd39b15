"""What every layer shares: protocols, dates, settings and progress."""
