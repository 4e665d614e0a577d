"""The built-in FET models: their equations, estimates from measurements, and SPICE subcircuits."""
