"""SSP 1.0 files: a whole system in one archive."""
