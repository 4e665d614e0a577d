"""Fault diagnosis: from a few readings of a board to its faulty parts, and how sure that is."""
