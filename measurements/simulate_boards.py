"""Write the simulated readings of the Sallen–Key and amplifier boards: python measurements/simulate_boards.py

Every resistor and capacitor is drawn within 5% of its value, the faults are put in, and plain ngspice gives
the readings, which then get a meter's noise and digits.
"""

from __future__ import annotations

import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
CIRCUITS = HERE.parent / "circuits"

# A number scales the part, and "short" puts 0.1 Ω across it.
Faults = Mapping[str, float | str]
SALLEN_KEY: dict[str, Faults] = {"S1": {}, "S2": {"C2": 0.47}, "S3": {"R5": 0.6}, "S4": {"R1": 1.9}}
AMPLIFIER: dict[str, Faults] = {
    "A1": {},
    "A2": {"RC": 1.5},
    "A3": {"R2": 1e9},
    "A4": {"CE": "short"},
    "A5": {"RE1": 3.3},
}


def built(netlist: Path, faults: Faults, rng: np.random.Generator) -> list[str]:
    """The lines of one board, without analyses."""
    title, *given = netlist.read_text().splitlines()
    lines = [title]
    for line in given:
        if passive := re.fullmatch(r"([RC]\S*) (\S+ \S+) (\S+)", line):
            name, nodes, value = passive.groups()
            fault = faults.get(name)
            factor = fault if isinstance(fault, float) else rng.uniform(0.95, 1.05)
            lines.append(f"{name} {nodes} {{{value}*{factor!r}}}")
            lines += [f"Rshort{name} {nodes} 0.1"] if fault == "short" else []
        elif not line.startswith((".ac", ".op", ".end")):
            lines.append(line)
    return lines


def simulate(lines: Sequence[str], analysis: str, probes: Sequence[str]) -> np.ndarray:
    commands = [
        ".control",
        "set numdgt=12",
        analysis,
        *(f"print {probe}" for probe in probes),
        ".endc",
        ".end",
    ]
    deck = "\n".join([*lines, *commands])
    output = subprocess.run(["ngspice", "-b", "-n"], input=deck, capture_output=True, text=True).stdout
    values = re.findall(r"(?m)^\S+ = (\S+)$", output)
    if len(values) != len(probes):
        raise SystemExit(f"ngspice did not give {probes}:\n{output}")
    return np.array(values, float)


def sallen_key(rng: np.random.Generator) -> list[str]:
    rows = ["# Simulated by measurements/simulate_boards.py", "board,frequency,mag(v(out)),phase(v(out))"]
    for board, faults in SALLEN_KEY.items():
        lines = built(CIRCUITS / "sallen_key" / "sallen_key.cir", faults, rng)
        for kilohertz in (5, 15, 25, 40, 100):
            size, angle = simulate(
                lines, f"ac lin 1 {kilohertz}k {kilohertz}k", ["mag(v(out))", "ph(v(out))"]
            )
            size, angle = size + 1e-3 * rng.normal(), np.degrees(angle) + 0.1 * rng.normal()
            rows.append(f"{board},{kilohertz}k,{size:.3f},{angle:.1f}")
    return rows


def amplifier(rng: np.random.Generator) -> list[str]:
    probes = ["v(b1)", "v(e1)", "v(bypass)", "v(c1)", "v(e2)"]
    rows = ["# Simulated by measurements/simulate_boards.py", ",".join(["board", *probes])]
    for board, faults in AMPLIFIER.items():
        volts = simulate(built(CIRCUITS / "amplifier" / "amplifier.cir", faults, rng), "op", probes)
        rows.append(",".join([board, *(f"{each + 1e-3 * rng.normal():z.3f}" for each in volts)]))
    return rows


if __name__ == "__main__":
    for readings in (sallen_key, amplifier):
        path = HERE / readings.__name__ / f"{readings.__name__}_boards.csv"
        path.write_text("\n".join(readings(np.random.default_rng(0))) + "\n")
