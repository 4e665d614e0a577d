"""Fit a rational function to simulated data with five gross errors, under ℓ2, ℓ1 and Huber.

    python examples/robust_fit.py [PICTURE]

ℓ2 is dragged toward the bad points, ℓ1 passes exactly through a few good ones, and Huber follows the bulk.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import circuitopt as co

NOISE = 0.04
LABELS = {"l2": "ℓ2", "l1": "ℓ1", "huber": "Huber"}


def rational(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    return (x[0] * t + x[1] * t**2) / (1 + x[2] * t + x[3] * t**2)


def main(picture: str = "robust_fit.png") -> None:
    t = np.linspace(0.02, 1, 50)
    data = np.sqrt(t) + np.random.default_rng(0).choice([-NOISE, 0, NOISE], t.size)
    data[[14, 22, 29, 37, 44]] = 0

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="t", ylabel="y", title="Three fits to √t, with five points set to zero")
    axes.plot(t, data, "o", color="0.45", markersize=4, label="simulated data")
    for (norm, label), style in zip(LABELS.items(), ("-.", "--", "-"), strict=True):
        fit = co.solve(lambda x: rational(x, t) - data, [10, 10, 10, 10], norm=norm, k=NOISE)
        miss = np.sqrt(np.mean((rational(fit.x, t) - np.sqrt(t)) ** 2))
        print(f"{norm:6} misses the true curve by {miss:.4f} rms, after {fit.nfev} evaluations")
        axes.plot(t, rational(fit.x, t), style, label=label)
    axes.legend()
    figure.savefig(picture, dpi=150)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
