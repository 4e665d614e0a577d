"""A waveguide manifold multiplexer: channel filters in series along a short-circuited guide."""
