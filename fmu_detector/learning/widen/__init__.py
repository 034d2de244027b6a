"""Widening a model's bounds until the detector accepts samples that are known to be attack-free."""
