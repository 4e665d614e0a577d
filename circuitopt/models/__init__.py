"""From values to responses."""
