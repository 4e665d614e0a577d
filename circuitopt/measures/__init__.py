"""From responses to numbers."""
