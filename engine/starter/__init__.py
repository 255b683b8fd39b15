"""A first settings file for a user's table."""
