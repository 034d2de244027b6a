"""Turns any block into an FMU, through PythonFMU or in C."""
