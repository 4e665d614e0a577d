"""From what LTspice, PSpice and QSPICE mean to the one plain circuit that both engines know."""
