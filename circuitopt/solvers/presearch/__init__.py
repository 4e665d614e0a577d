"""The global presearch: find the best neighbourhoods of a box, and hand them to a local solver."""
