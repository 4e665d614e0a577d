"""The way back: a copy of the netlist in which only the changed values differ."""
