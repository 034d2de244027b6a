"""Linear programs over whole trajectories: the earliest alarm, and the strongest attack."""
