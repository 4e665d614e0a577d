"""Simulated boards for tests and benchmarks, solved here by plain nodal analysis and not by the engines."""

import re
from pathlib import Path

import numpy as np
from pandas import DataFrame

CIRCUITS = Path(__file__).parents[3] / "circuits"
MESH = CIRCUITS / "mesh" / "mesh.cir"
MESH_PROBES = (1, 2, 3, 6, 7, 10, 11)
MESH_EDGES = np.array(re.findall(r"(?m)^R\d+ (\d+) (\d+)", MESH.read_text()), int)
LOWPASS = CIRCUITS / "lowpass" / "lowpass.cir"
LOWPASS_PARTS = {"RS": 50.0, "RL": 50.0} | {
    f"{'C' if place % 2 else 'L'}{place}": 3e-9 if place % 2 else 8e-6 for place in range(1, 10)
}
NOISE = 1e-4


def voltages(edges, resistances, driven):
    """(node, excitation), with one ampere into each driven node in turn. Node 0 is ground."""
    incidence = np.zeros((len(edges), edges.max() + 1))
    incidence[np.arange(len(edges))[:, None], edges] = [1, -1]
    matrix = (incidence.T / resistances @ incidence)[1:, 1:]
    solved = np.linalg.solve(matrix, np.eye(len(matrix))[:, np.subtract(driven, 1)])
    return np.vstack([np.zeros(len(driven)), solved])


def random_factors(rng, parts, faults):
    """Parts within 5%, and faults of ×0.3 to 0.7 or ×1.5 to 3; and which those are."""
    factors, faulty = rng.uniform(0.95, 1.05, parts), np.sort(rng.choice(parts, faults, replace=False))
    for part in faulty:
        factors[part] = rng.uniform(0.3, 0.7) if rng.random() < 0.5 else rng.uniform(1.5, 3)
    return factors, faulty


def rows_of(board, solved, driven, probes, rng, noise=NOISE):
    return [
        {"board": board}
        | {f"I{node}": float(node == on) for node in driven}
        | {f"v({node})": solved[node, index] + noise * rng.normal() for node in probes}
        for index, on in enumerate(driven)
    ]


def mesh_rows(board, resistances, driven, rng, noise=NOISE):
    return rows_of(board, voltages(MESH_EDGES, resistances, driven), driven, MESH_PROBES, rng, noise)


def mesh_batch(count, faults, driven, seed):
    """Their readings, and the names of each one's faulty parts."""
    rng, rows, truths = np.random.default_rng([seed, faults, len(driven)]), [], []
    for board in range(count):
        factors, faulty = random_factors(rng, len(MESH_EDGES), faults)
        rows += mesh_rows(board, factors, driven, rng)
        truths.append([f"R{part + 1}" for part in faulty])
    return DataFrame(rows), truths


def grid(side):
    """The netlist of a square grid of 1 Ω resistors grounded at a corner; its edges, sources and probes."""
    nodes = np.arange(side * side).reshape(side, side)
    across = np.column_stack([nodes[:, :-1].ravel(), nodes[:, 1:].ravel()])
    edges = np.vstack([across, np.column_stack([nodes[:-1].ravel(), nodes[1:].ravel()])])
    driven = nodes[[0, -1, -1, side // 2], [-1, 0, -1, side // 2]].tolist()
    lines = [f"R{index + 1} {a} {b} 1" for index, (a, b) in enumerate(edges)]
    lines += [f"I{node} 0 {node} 0" for node in driven]
    return "\n".join(["Resistor grid", *lines, ".end\n"]), edges, driven, nodes[::2, ::2].ravel()[1:].tolist()


def lowpass_voltages(values, frequency):
    """Of the nodes n1 to n4 and out."""
    s = 2j * np.pi * frequency
    voltage, current, found = 1.0 + 0j, 1 / values["RL"], []
    for place in (9, 7, 5, 3, 1):
        found.append(voltage)
        current += voltage * s * values[f"C{place}"]
        voltage += current * (s * values[f"L{place - 1}"] if place > 1 else values["RS"])
    return dict(zip(("out", "n4", "n3", "n2", "n1"), np.divide(found, voltage), strict=True))


def lowpass_rows(board, factors, rng, nodes=("n1", "n3", "out"), frequencies=(2e5, 7e5, 1.2e6, 1.7e6)):
    """Magnitudes to 0.1 mV and phases to 0.1°, with these parts scaled and the others within 5%."""
    values = {
        name: value * factors.get(name, rng.uniform(0.95, 1.05)) for name, value in LOWPASS_PARTS.items()
    }
    rows = []
    for frequency in frequencies:
        solved, row = lowpass_voltages(values, frequency), {"board": board, "frequency": frequency}
        for node in nodes:
            row[f"mag(v({node}))"] = round(abs(solved[node]) + NOISE * rng.normal(), 4)
            row[f"phase(v({node}))"] = round(np.angle(solved[node], deg=True) + 0.1 * rng.normal(), 1)
        rows.append(row)
    return rows


def broken(name, kind, far=1e8):
    """The factor that opens or shorts a part."""
    return far if (kind == "open") != name.startswith("C") else 1 / far
