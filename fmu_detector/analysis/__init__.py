"""What can be said of a model: its assumptions, its guarantees and the paper's Theorem 1."""
