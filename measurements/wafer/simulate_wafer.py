"""Simulate a wafer of FETs, as a network analyser would leave it: a Touchstone file per device and bias.

    python simulate_wafer.py FOLDER [--model materka|fet-small-signal] [--devices N] [--broken N] [--seed N]

Nothing here is measured. Beside the files go manifest.csv, and truth.csv with each device's true parameters.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from circuitopt.datafiles.tables import write_table
from circuitopt.datafiles.touchstone import write_touchstone
from circuitopt.models.fet.materka import Materka
from circuitopt.models.fet.small_signal import SmallSignal

# LG, GDS, IDSS, TAU, C10 and K1, and their spreads, are those of the regular devices in ../mesfet.
MESFET = Materka(
    IDSS=47.85e-3, VP0=-1.6, GAMMA=-0.08, E=1.5, KE=-0.1, SL=0.12, KG=-0.1, SS=0.4e-3, TAU=2.187e-12,
    IG0=5e-12, ALPHAG=25.0, IB0=5e-8, ALPHAB=1.0, VBC=15.0, R10=5.0, KR=0.15,
    C10=0.3696e-12, K1=1.233, C1S=0.03e-12, CF0=0.05e-12, KF=0.6,
    LG=0.0343e-9, RG=3.0, LD=0.03e-9, RD=3.0, LS=0.012e-9, RS=2.5, CDS=0.08e-12, GDS=1.839e-3, CX=2e-12,
)  # fmt: skip
PHEMT = SmallSignal(
    gm=0.06, tau=1.5e-12, cgs=0.3e-12, cgd=0.035e-12, cds=0.07e-12, ri=3.0, gds=4e-3,
    rg=2.0, rd=2.5, rs=1.5, lg=60e-12, ld=50e-12, ls=12e-12, cpg=30e-15, cpd=25e-15,
)  # fmt: skip
SPREADS = {"LG": 0.174, "GDS": 0.049, "IDSS": 0.113, "TAU": 0.034, "C10": 0.035, "K1": 0.087, "CX": 0.0}
USUAL_SPREAD = 0.04
CORRELATED = (("IDSS", "VP0", 0.8), ("IDSS", "SL", 0.7), ("gm", "cgs", 0.6))
# A broken device has one of these parameters multiplied so.
FAULTS = {
    "materka": {
        "TAU": 0.3,
        "LG": 5.0,
        "GDS": 2.2,
        "C10": 0.7,
        "IDSS": 0.3,
        "CF0": 1.8,
        "RG": 3.0,
        "CDS": 1.6,
    },
    "fet-small-signal": {"gm": 0.6, "cgd": 1.7, "rg": 4.0, "gds": 2.5, "cgs": 1.5, "tau": 2.0, "rd": 5.0},
}
BIASES = ((0.0, 3.0), (-0.5, 5.0), (-1.0, 2.0))
FREQUENCIES = {"materka": np.arange(1, 22, 2) * 1e9, "fet-small-signal": np.arange(1, 27) * 1e9}


@dataclass(frozen=True)
class Wafer:
    """`noise` is the root mean of |ΔS|², and the relative error of the drain currents."""

    model: str = "materka"
    devices: int = 80
    broken: int = 11
    noise: float = 0.002
    seed: int = 0

    @property
    def nominal(self) -> dict[str, float]:
        return (MESFET if self.model == "materka" else PHEMT)._asdict()

    @property
    def spreads(self) -> dict[str, float]:
        """One σ of the regular devices, as a share of the nominal value."""
        return {name: SPREADS.get(name, USUAL_SPREAD) for name in self.nominal}

    def write(self, folder: Path) -> dict[str, tuple[dict[str, float], str]]:
        """By device: its true parameters, and the broken one or ""."""
        generator = np.random.default_rng(self.seed)
        broken = generator.permutation(self.devices)[: self.broken].tolist()
        faults = list(FAULTS[self.model].items())
        truth, manifest = {}, []
        for number in range(self.devices):
            name, values, fault = f"die{number + 1:02}", self._draw(generator), ""
            if number in broken:
                fault, factor = faults[broken.index(number) % len(faults)]
                values[fault] *= factor
            truth[name] = values, fault
            manifest += self._measure(name, values, folder, generator)
        if self.model == "materka":
            write_table(folder / "manifest.csv", ["file", "device", "vgs", "vds", "id"], manifest)
        rows = [[name, fault, *values.values()] for name, (values, fault) in truth.items()]
        write_table(folder / "truth.csv", ["device", "broken", *self.nominal], rows)
        return truth

    def _draw(self, generator: np.random.Generator) -> dict[str, float]:
        z = dict(zip(self.nominal, generator.standard_normal(len(self.nominal)).tolist(), strict=True))
        for first, second, correlation in CORRELATED:
            if first in z:
                z[second] = correlation * z[first] + (1 - correlation**2) ** 0.5 * z[second]
        return {name: value * (1 + self.spreads[name] * z[name]) for name, value in self.nominal.items()}

    def _measure(
        self, name: str, values: dict[str, float], folder: Path, generator: np.random.Generator
    ) -> list[list[str | float]]:
        frequencies = FREQUENCIES[self.model]

        def save(file: str, s: np.ndarray) -> None:
            noise = generator.standard_normal((*s.shape, 2)) @ [1, 1j] * self.noise / 2**0.5
            write_touchstone(folder / file, frequencies, np.round(s + noise, 6), ["Simulated, not measured."])

        if self.model != "materka":
            save(f"{name}.s2p", SmallSignal(**values).s_parameters(frequencies))
            return []
        fet = Materka(**values)
        rows: list[list[str | float]] = []
        for number, (vgs, vds) in enumerate(BIASES, 1):
            bias = fet.bias(np.array(vgs), np.array(vds))
            save(file := f"{name}_bias{number}.s2p", fet.s_parameters(bias, frequencies))
            current = float(bias.drain_current) * (1 + self.noise * generator.standard_normal())
            rows.append([file, name, vgs, vds, round(current, 7)])
        return rows


def main() -> None:
    parser = argparse.ArgumentParser(description="Simulate a wafer of FETs.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", choices=list(FAULTS), default=Wafer.model)
    parser.add_argument("--devices", type=int, default=Wafer.devices)
    parser.add_argument("--broken", type=int, default=Wafer.broken)
    parser.add_argument("--noise", type=float, default=Wafer.noise)
    parser.add_argument("--seed", type=int, default=Wafer.seed)
    given = parser.parse_args()
    Wafer(given.model, given.devices, given.broken, given.noise, given.seed).write(given.folder)


if __name__ == "__main__":
    main()
