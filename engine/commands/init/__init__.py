"""`engine init`: a first settings file for a user's table."""
