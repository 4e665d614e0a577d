"""Implicit filtering: gradient methods whose difference steps are long enough to step over noise."""
