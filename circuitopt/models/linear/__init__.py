"""The native engine: linear circuits solved in-process, with exact derivatives."""
