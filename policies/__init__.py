"""When to rebuild, and on which loans."""
