"""Random changes to random tables, made by plain SQL and by a pull on each write path."""
