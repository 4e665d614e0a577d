"""The evaluator, and the journal and workers behind it."""
