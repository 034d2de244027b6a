"""What a run or a monitored log leaves behind: the trace, and a digest of fixed size."""
