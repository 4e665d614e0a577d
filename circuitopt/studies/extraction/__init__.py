"""Fit a model to each device of a batch, and verify the batch's statistics against the measurements."""
