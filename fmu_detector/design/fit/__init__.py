"""Identifies dynamics, output relations and noise bounds from an attack-free log."""
