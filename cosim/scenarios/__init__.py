"""The scenario file, the bundled ones, and from a scenario to a wired system."""
