"""Simulate a netlist or a problem as it stands."""
