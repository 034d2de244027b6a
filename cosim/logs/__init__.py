"""Reads recorded logs as people save them, a chunk at a time."""
