"""The hybrid model: its types, its file and the checks on that file."""
