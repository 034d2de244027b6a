"""Turns blocks into a Modelica library, whose C the Modelica tool compiles."""
