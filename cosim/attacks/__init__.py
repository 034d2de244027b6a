"""The attack block, with its runtime."""
