"""Tables in PostgreSQL and SQLite, through ADBC."""
