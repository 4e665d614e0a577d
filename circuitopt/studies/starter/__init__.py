"""Write a first problem file for a netlist."""
