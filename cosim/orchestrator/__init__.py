"""Runs a system of FMUs, loaded by FMPy."""
