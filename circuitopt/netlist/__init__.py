"""Read, normalise, flatten, check and rewrite SPICE netlists."""
