"""Multiplexer problems of any size, in the manner of the sixteen-channel example."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

DUAL_MODE = {"m1_2": 0.7, "m2_3": 0.5, "m3_4": 0.4, "m3_6": -0.4, "m4_5": 0.8, "m5_6": 0.8}
FOURTH_ORDER = {"m1_2": 0.8, "m2_3": 0.75, "m3_4": 0.8, "m1_4": -0.2}


@dataclass(frozen=True)
class Variant:
    """Frequencies are in MHz and the width is in inches. `order` alone leaves all starting values open."""

    channels: int
    lowest: float = 12020
    pitch: float = 40
    width: float = 0.75
    couplings: Mapping[str, float] = field(default_factory=lambda: DUAL_MODE)
    order: int | None = None
    spacings: bool = True
    return_loss: float = 20
    isolation: float = 30
    rising: bool = False

    def text(self) -> str:
        return "\n".join([*self._multiplexer(), *self._variables(), *self._specs(), ""])

    def _half_wave(self, center: float) -> float:
        return 0.5 / math.sqrt((center * 1e6 * 0.0254 / 299_792_458) ** 2 - (0.5 / self.width) ** 2)

    def _multiplexer(self) -> list[str]:
        centers = sorted(
            (self.lowest + self.pitch * k for k in range(self.channels)), reverse=not self.rising
        )
        spacings = [f', spacing = "{self._half_wave(each):.3f}in"' * self.spacings for each in centers]
        couplings = ", ".join(f"{key} = {value}" for key, value in self.couplings.items())
        return [
            "[multiplexer]",
            f'guide_width = "{self.width}in"',
            "junction_susceptance = -0.047",
            "unloaded_q = 12000",
            f'bandwidth = "{self.pitch * 39 / 40:g}MHz"',
            f"order = {self.order}" if self.order else f"n1 = 1\nn2 = 1\ncouplings = {{ {couplings} }}",
            "channels = [",
            *(f'  {{ center = "{f:g}MHz"{spacing} }},' for f, spacing in zip(centers, spacings, strict=True)),
            "]",
        ]

    def _variables(self) -> list[str]:
        couplings = {f"m{k}_{k + 1}": 1.0 for k in range(1, self.order)} if self.order else self.couplings
        order = self.order or max(int(key.partition("_")[2]) for key in couplings)
        scale = self._half_wave(self.lowest) / self._half_wave_at_12_ghz
        ranges = {"spacing": f'min = "{0.3 * scale:.3g}in", max = "{1.5 * scale:.3g}in"'}
        ranges["n?"] = "min = 0.5, max = 1.6"
        ranges |= {f"m{k}_{k}": "min = -1, max = 1" for k in range(1, order + 1)}
        for key, value in couplings.items():
            ranges[key] = 'min = 0.1, max = 1.2, scale = "linear"' if value > 0 else "min = -1, max = 0"
        return ["[variables]", *(f'"ch*.{key}" = {{ {each} }}' for key, each in ranges.items())]

    @property
    def _half_wave_at_12_ghz(self) -> float:
        return Variant(1)._half_wave(Variant.lowest)

    def _specs(self) -> list[str]:
        unit, highest = self.pitch / 40, self.lowest + self.pitch * (self.channels - 1)
        return [
            '[[specs]]\nname = "return loss"\nmeasure = "return_loss"',
            f'over = ["{self.lowest - 17 * unit:g}MHz", "{highest + 17 * unit:g}MHz"]',
            f'step = "{2 * unit:g}MHz"\nmin = {self.return_loss}\nweight = 1',
            '[[specs]]\nname = "insertion loss"\nmeasure = "insertion_loss"',
            f'offsets = ["-{18 * unit:g}MHz", "{18 * unit:g}MHz"]\nmax = 2\nweight = 10',
            f'[[specs]]\nname = "isolation"\nmeasure = "isolation"\nmin = {self.isolation}\nweight = 1',
        ]
