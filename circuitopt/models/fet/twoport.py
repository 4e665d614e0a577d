"""Two-port algebra, entry by entry, so that any number of devices, biases and frequencies go at once.

Port 1 is the gate and port 2 the drain. Leads with the impedance matrix Z turn an admittance matrix Y into
(I + YZ)⁻¹Y, which never inverts Y: a dead or pinched-off device is no special case. Negative leads take
them off again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from circuitopt.datafiles.touchstone import REFERENCE


class Admittances(NamedTuple):
    y11: np.ndarray
    y12: np.ndarray
    y21: np.ndarray
    y22: np.ndarray

    @classmethod
    def of(cls, s: np.ndarray) -> Admittances:
        """From S-parameters (…, 2, 2) at 50 Ω."""
        entries = _cayley(s[..., 0, 0], s[..., 0, 1], s[..., 1, 0], s[..., 1, 1])
        return cls(*(entry / REFERENCE for entry in entries))

    def s_parameters(self) -> np.ndarray:
        """(…, 2, 2), at 50 Ω."""
        entries = np.broadcast_arrays(*_cayley(*(REFERENCE * entry for entry in self)))
        return np.stack(entries, axis=-1).reshape(*entries[0].shape, 2, 2)

    def with_leads(self, gate: np.ndarray, drain: np.ndarray, source: np.ndarray) -> Admittances:
        y11, y12, y21, y22 = self
        z11, z22 = gate + source, drain + source
        y_determinant = y11 * y22 - y12 * y21
        trace = y11 * z11 + y22 * z22 + (y12 + y21) * source
        scale = 1 / (1 + trace + y_determinant * (z11 * z22 - source * source))
        return Admittances(
            (y11 + y_determinant * z22) * scale,
            (y12 - y_determinant * source) * scale,
            (y21 - y_determinant * source) * scale,
            (y22 + y_determinant * z11) * scale,
        )

    def with_shunts(self, gate: np.ndarray, drain: np.ndarray) -> Admittances:
        return self._replace(y11=self.y11 + gate, y22=self.y22 + drain)


def _cayley(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> tuple[np.ndarray, ...]:
    """(I − M)(I + M)⁻¹, which turns S into normalised Y and back."""
    scale = 1 / ((1 + a) * (1 + d) - b * c)
    return 2 * (1 + d) * scale - 1, -2 * b * scale, -2 * c * scale, 2 * (1 + a) * scale - 1
