"""Settings: each is declared once, and serves as a flag, a TOML key and a Python argument."""
