"""One run of a system: opening it, synthesising its attacks, and recording it."""
