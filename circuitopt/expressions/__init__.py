"""Arithmetic as netlists and measures spell it, parsed and never passed to eval."""
