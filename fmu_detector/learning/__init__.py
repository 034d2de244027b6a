"""From an attack-free log to a model."""
