"""From a table's cells to a series of times and values for each signal."""
