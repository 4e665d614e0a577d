"""How one set of values stands against the specs: shared by the studies of a problem."""
