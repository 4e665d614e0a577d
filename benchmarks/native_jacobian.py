"""The low-pass's response and whole Jacobian: by adjoints natively, and by differences in ngspice."""

from __future__ import annotations

from harness import best_time, print_table

import numpy as np
from peers.ngspice_lowpass import NativeLowpass, NgspiceLowpass

STEP = 1e-7


def by_differences(peer: NgspiceLowpass, point: np.ndarray) -> np.ndarray:
    response = peer.response(point)
    moved = [peer.response(row) for row in point * (1 + STEP * np.eye(len(point)))]
    return (np.array(moved) - response).T / (STEP * point)


def main() -> None:
    native = NativeLowpass()
    peer = NgspiceLowpass(native)
    point = native.nominal
    exact = native.responses(point[None], derivatives=True).slope[0] * point
    gap = np.abs(by_differences(peer, point) * point - exact).max() / np.abs(exact).max()
    rows = []
    for task, ours, theirs in (
        ("response", lambda: native.responses(point[None]), lambda: peer.response(point)),
        (
            "response and Jacobian",
            lambda: native.responses(point[None], True),
            lambda: by_differences(peer, point),
        ),
    ):
        native_time, peer_time = best_time(ours, repeats=500), best_time(theirs, repeats=100)
        rows.append((task, 1e6 * native_time, 1e6 * peer_time, peer_time / native_time))
    print(f"{len(point)} parts, {len(exact)} frequencies. The Jacobians differ by {gap:.1e} of their size.\n")
    print_table(("Task", "Native (µs)", "In-process ngspice (µs)", "Times faster"), rows)


if __name__ == "__main__":
    main()
