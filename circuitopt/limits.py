"""Sizes past which input is refused, so that a mistake costs a message and not the machine's memory."""

FILE_BYTES = 512 * 2**20
INCLUDE_DEPTH = 50
SUBCIRCUIT_DEPTH = 100
FLAT_ELEMENTS = 5_000_000
EXPRESSION_DEPTH = 200
EXPRESSION_NODES = 100_000
SWEEP_POINTS = 10_000_000
